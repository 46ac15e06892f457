package service

import (
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/rawsock"
)

// ConnectNATS returns a connection that may not be up yet, and that never gives
// up. While it is down a publish fails at once: buffered, a command whose sender
// had long given up would be carried out on reconnecting.
func ConnectNATS(settings config.NATS, name string, log *slog.Logger, extra ...nats.Option) (*nats.Conn, error) {
	var warned atomic.Bool
	options := []nats.Option{
		nats.Name(name), nats.SetCustomDialer(&rawsock.Dialer{Dialer: net.Dialer{Timeout: nats.DefaultTimeout}}),
		nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(200 * time.Millisecond), nats.ReconnectJitter(100*time.Millisecond, 300*time.Millisecond),
		nats.ReconnectBufSize(-1),
		nats.PingInterval(3 * time.Second), nats.MaxPingsOutstanding(3), nats.FlusherTimeout(10 * time.Second),
		nats.NoCallbacksAfterClientClose(),
		nats.ConnectHandler(func(nc *nats.Conn) {
			// No URL is logged, since one may hold a password or a token.
			if warned.Swap(false) {
				log.Info("connected to NATS", "server", nc.ConnectedAddr())
			}
		}),
		nats.ReconnectHandler(func(nc *nats.Conn) {
			warned.Store(false)
			log.Info("connected to NATS", "server", nc.ConnectedAddr())
		}),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("lost NATS", "error", err) }),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) {
			if !warned.Swap(true) {
				log.Warn("waiting for NATS", "error", err)
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, sub *nats.Subscription, err error) {
			if sub != nil {
				err = fmt.Errorf("%s: %w", sub.Subject, err)
			}
			log.Warn("NATS reports an error", "error", err)
		}),
	}
	switch {
	case settings.Credentials != "":
		options = append(options, nats.UserCredentials(settings.Credentials))
	case settings.Token != "":
		options = append(options, nats.Token(string(settings.Token)))
	case settings.User != "":
		options = append(options, nats.UserInfo(settings.User, string(settings.Password)))
	}
	if settings.TLS != (config.TLS{}) {
		secure, err := certs.Client(settings.TLS)
		if err != nil {
			return nil, fmt.Errorf("nats.tls: %w", err)
		}
		options = append(options, nats.Secure(secure))
	}
	nc, err := nats.Connect(settings.URL, append(options, extra...)...)
	if err != nil {
		return nil, fmt.Errorf("connect to NATS: %w", err)
	}
	return nc, nil
}
