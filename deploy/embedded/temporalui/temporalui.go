// Package temporalui serves Temporal's web UI from the calling process.
package temporalui

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/temporalio/ui-server/v2/server"
	"github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/server_options"

	"github.com/baton-sip/baton/internal/ports"
)

// Options say where the UI listens and which server it shows.
type Options struct {
	// Address is host:port. Port 0 takes a free one.
	Address  string
	Temporal string
	// Namespace is shown first. It defaults to "default".
	Namespace string
}

// Server is a running UI.
type Server struct {
	// Address is where it listens.
	Address string
	ui      *server.Server
	done    chan error
}

// Start returns once the UI accepts connections.
func Start(ctx context.Context, o Options) (*Server, error) {
	// The UI ends the process on a busy port, so that is tried first.
	address, err := ports.Claim(o.Address, "tcp")
	if err != nil {
		return nil, fmt.Errorf("temporal UI: %w", err)
	}
	host, portText, _ := net.SplitHostPort(address)
	port, err := strconv.Atoi(portText)
	if err != nil {
		return nil, fmt.Errorf("temporal UI: %q has no port number", address)
	}
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	s := &Server{Address: address, done: make(chan error, 1)}
	s.ui = server.NewServer(server_options.WithConfigProvider(&config.Config{
		Host: host, Port: port, TemporalGRPCAddress: ports.Dialable(o.Temporal),
		EnableUI: true, DefaultNamespace: cmp.Or(o.Namespace, "default"),
		DisableNewsFetch: true, HideLogs: true, CORS: config.CORS{CookieInsecure: true},
		// The UI has no login, and whoever can start or signal a workflow can move a call.
		DisableWriteActions: true,
	}))
	go func() { s.done <- s.ui.Start() }()

	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", ports.Dialable(address))
		if err == nil {
			_ = conn.Close()
			return s, nil
		}
		select {
		case <-ctx.Done():
			s.Stop()
			return nil, fmt.Errorf("temporal UI: %w", err)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// URL returns where a browser on this machine finds the UI.
func (s *Server) URL() string { return "http://" + ports.Dialable(s.Address) }

// Stop closes the listener and its connections.
func (s *Server) Stop() {
	s.ui.Stop()
	<-s.done
}
