// Package api is Baton's HTTP gateway and web console. It keeps no state of its
// own: any replica answers any request by asking the other services over NATS.
package api

//go:generate go run ./internal/genspec ../../docs/openapi.json

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/api/internal/console"
	"github.com/baton-sip/baton/services/api/internal/feed"
	"github.com/baton-sip/baton/services/api/internal/guard"
	"github.com/baton-sip/baton/services/api/internal/once"
	"github.com/baton-sip/baton/services/api/internal/problem"
	"github.com/baton-sip/baton/services/api/internal/routes"
)

// drain is how long requests in progress get to finish at shutdown.
const drain = 5 * time.Second

// Run serves HTTP until ctx ends. It listens at once, and is ready when NATS is.
func Run(ctx context.Context, env service.Env) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cfg := env.Config.Get()
	js, err := jetstream.New(env.NATS)
	if err != nil {
		return err
	}
	ledger := &once.Ledger{}
	env.Health.Check("api", func(context.Context) error {
		if !env.NATS.IsConnected() {
			return errors.New("not connected to NATS")
		}
		return ledger.Ready()
	})
	listener, err := listen(cfg.HTTP)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:  handler(env, js, ledger, ctx.Done()),
		ErrorLog: slog.NewLogLogger(env.Log.Handler(), slog.LevelDebug),
		// A verb may wait a minute for a phone. Event streams set their own deadlines.
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 90 * time.Second, WriteTimeout: 90 * time.Second,
		IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
	}
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(listener)
		cancel()
	}()

	err = bus.Await(ctx, env.Log, "NATS", func(ctx context.Context) error {
		if _, err := bus.Streams(ctx, env.NATS, cfg.NATS); err != nil {
			return err
		}
		return ledger.Open(ctx, js, cfg.NATS)
	})
	if !errors.Is(err, bus.ErrFormat) {
		<-ctx.Done()
		err = nil
	}
	cancel()
	draining, stop := context.WithTimeout(context.WithoutCancel(ctx), drain)
	defer stop()
	if server.Shutdown(draining) != nil {
		_ = server.Close() // the listener is closed already
	}
	if failure := <-served; !errors.Is(failure, http.ErrServerClosed) {
		return fmt.Errorf("serve HTTP: %w", failure)
	}
	return err
}

func listen(cfg config.HTTP) (net.Listener, error) {
	var secure *tls.Config
	if cfg.TLS.Cert != "" {
		var err error
		if secure, err = certs.Server(cfg.TLS); err != nil {
			return nil, fmt.Errorf("http.tls: %w", err)
		}
		secure.NextProtos = []string{"h2", "http/1.1"}
	}
	listener, err := net.Listen("tcp", cfg.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for HTTP: %w; choose another address with --http", err)
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return listener, nil
}

func handler(env service.Env, js jetstream.JetStream, ledger *once.Ledger, stopping <-chan struct{}) http.Handler {
	mux := http.NewServeMux()
	routes.Register(mux, routes.Backend{Env: env, JetStream: js, Ledger: ledger, Feed: feed.New(js, env.Metrics, stopping)})
	console.Register(mux)
	mux.Handle("GET /metrics", promhttp.HandlerFor(env.Metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
		defer cancel()
		if err := env.Health.Ready(ctx); err != nil {
			problem.Write(w, problem.New(http.StatusServiceUnavailable, "not ready: %v", err))
			return
		}
		_, _ = fmt.Fprintln(w, "ready")
	})
	return observe(env, mux, guard.Site(env.Config, problem.Routing(mux)))
}
