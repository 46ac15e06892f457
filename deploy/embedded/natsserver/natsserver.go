// Package natsserver runs NATS with JetStream inside the calling process.
package natsserver

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/ports"
)

// JetStream reserves each stream's size limit against its own, which by default
// follows the free disk space: a small disk would refuse even an empty stream.
// The streams' limits are what bounds the disk, so this one is set out of reach.
const storeLimit = 1 << 60

// Options say where the server listens and keeps its streams.
type Options struct {
	// Address is host:port. Port 0 takes a free one.
	Address string
	Dir     string
	// User and Password, or Token, are asked of clients when they are set.
	User, Password, Token string
	Log                   *slog.Logger
}

// Server is a running NATS server.
type Server struct {
	// Address is where it listens.
	Address string
	nats    *server.Server
}

// Start returns once the server has recovered its streams and accepts clients.
func Start(ctx context.Context, o Options) (*Server, error) {
	address, err := ports.Claim(o.Address, "tcp")
	if err != nil {
		return nil, fmt.Errorf("NATS: %w", err)
	}
	tcp, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("NATS: %w", err)
	}
	host, _, _ := net.SplitHostPort(address)
	ns, err := server.NewServer(&server.Options{
		ServerName: "baton", Host: host, Port: tcp.Port, NoSigs: true,
		Username: o.User, Password: o.Password, Authorization: o.Token,
		JetStream: true, StoreDir: o.Dir, JetStreamMaxStore: storeLimit, JetStreamMaxMemory: 1 << 30,
	})
	if err != nil {
		return nil, fmt.Errorf("NATS: %w", err)
	}
	log := &logger{log: o.Log, fatal: make(chan error, 1)}
	ns.SetLogger(log, false, false)
	ns.Start()
	s := &Server{Address: net.JoinHostPort(host, strconv.Itoa(tcp.Port)), nats: ns}
	for !ns.ReadyForConnections(50 * time.Millisecond) {
		select {
		case err = <-log.fatal:
		case <-ctx.Done():
			err = ctx.Err()
		default:
			continue
		}
		s.Stop()
		return nil, fmt.Errorf("NATS: %w", err)
	}
	return s, nil
}

// URL returns where clients on this machine connect.
func (s *Server) URL() string { return "nats://" + ports.Dialable(s.Address) }

// InProcess makes a client connect without a socket.
func (s *Server) InProcess() nats.Option { return nats.InProcessServer(s.nats) }

// Stop writes everything to disk and ends the server.
func (s *Server) Stop() {
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

// logger passes the server's log on, and keeps a fatal error for Start.
type logger struct {
	log   *slog.Logger
	fatal chan error
}

func (l *logger) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l *logger) Warnf(format string, v ...any)   { l.log.Warn(fmt.Sprintf(format, v...)) }
func (l *logger) Errorf(format string, v ...any)  { l.log.Error(fmt.Sprintf(format, v...)) }
func (l *logger) Debugf(string, ...any)           {}
func (l *logger) Tracef(string, ...any)           {}

func (l *logger) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
	}
}
