// Package transport owns the edge's sockets: UDP, TCP, TLS, WebSocket and
// secure WebSocket (RFC 3261 section 18, RFC 7118). It moves whole messages as
// raw bytes, so that the journal holds exactly what was on the wire.
package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
)

// Handler takes what the sockets produce. All three functions are required, and
// none is ever called from within a method of Layer.
type Handler struct {
	// Received gets one whole message, or garbage, and may keep raw. It is called
	// on the socket's reader, in order. certNames are the names in the peer's
	// verified certificate, and must not be changed.
	Received func(raw []byte, from flow.Flow, certNames []string)
	// Oversized gets the first bytes of a message over the size limit. A
	// connection stays open just long enough to carry the refusal.
	Oversized func(head []byte, from flow.Flow)
	// Failed says that a dial failed or that queued writes were lost.
	Failed func(f flow.Flow)
}

// The reasons why Send refuses a message.
var (
	ErrNoListener   = errors.New("no listener has this transport and address")
	ErrNoConnection = errors.New("the connection is gone, and only the peer can open a WebSocket")
	ErrCongested    = errors.New("too much is already waiting to be sent")
	ErrLimit        = errors.New("too many connections: see limits.connections")
	ErrClosed       = errors.New("the edge is stopping")
)

const (
	dialTimeout = 3 * time.Second
	// flushTimeout bounds the last writes of a connection that is closing.
	flushTimeout = time.Second
	// headBytes is enough of an oversized message to answer it.
	headBytes = 8 << 10
)

// Layer is the set of listeners and the connections that belong to them.
type Layer struct {
	limits    config.Limits
	log       *slog.Logger
	listeners []*listener

	// handler is set before serving is closed.
	handler Handler
	serving chan struct{}
	// life ends when the layer stops, and aborts dials and handshakes.
	life    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	conns     map[connKey]*conn
	open      map[*conn]struct{}
	perSource map[netip.Addr]int
}

type connKey struct {
	listener *listener
	remote   netip.AddrPort
}

// Listen binds every listener of cfg. Nothing is read until Serve.
func Listen(cfg *config.Config, log *slog.Logger) (*Layer, error) {
	listeners, err := bindAll(cfg)
	if err != nil {
		return nil, err
	}
	l := &Layer{
		limits: cfg.Limits, log: log, listeners: listeners, serving: make(chan struct{}),
		conns: map[connKey]*conn{}, open: map[*conn]struct{}{}, perSource: map[netip.Addr]int{},
	}
	l.life, l.stop = context.WithCancel(context.Background())
	return l, nil
}

// Serve reads every socket until ctx ends, and then closes the layer.
func (l *Layer) Serve(ctx context.Context, h Handler) {
	l.mu.Lock()
	l.handler = h
	close(l.serving)
	for _, ln := range l.listeners {
		switch {
		case l.life.Err() != nil:
		case ln.packets != nil:
			l.running.Go(func() { l.readPackets(ln) })
		default:
			l.running.Go(func() { l.accept(ln) })
		}
	}
	l.mu.Unlock()
	select {
	case <-ctx.Done():
	case <-l.life.Done():
	}
	l.Close()
}

// Close flushes and closes every socket, and waits for the layer's goroutines.
// Only a layer that is never served needs it.
func (l *Layer) Close() {
	l.mu.Lock()
	l.stop()
	for c := range l.open {
		c.finish()
	}
	l.mu.Unlock()
	closeAll(l.listeners)
	l.running.Wait()
}

// Send sends one message without blocking, and keeps no reference to raw. For
// TCP and TLS it dials if there is no connection. serverName is what a dialled
// server's certificate must cover, and "" stands for its IP address.
func (l *Layer) Send(to flow.Flow, serverName string, raw []byte) error {
	if err := l.send(to, serverName, raw); err != nil {
		return fmt.Errorf("send to %s over %s: %w", to.Remote, to.Transport, err)
	}
	return nil
}

func (l *Layer) send(to flow.Flow, serverName string, raw []byte) error {
	ln := l.listenerOf(to)
	switch {
	case ln == nil:
		return ErrNoListener
	case ln.packets != nil:
		return ln.packets.send(raw, unmap(to.Remote))
	}
	key := connKey{ln, unmap(to.Remote)}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.life.Err() != nil {
		return ErrClosed
	}
	if c := l.conns[key]; c != nil {
		if err := c.send(raw, serverName); !errors.Is(err, ErrNoConnection) {
			return err
		}
	}
	if ln.websocket() {
		return ErrNoConnection
	}
	c := l.admit(key, true)
	if c == nil {
		return ErrLimit
	}
	l.conns[key] = c
	err := c.send(raw, serverName)
	l.running.Go(func() { c.dial(serverName) })
	return err
}

// Connected reports whether a message for f would need no new connection.
func (l *Layer) Connected(f flow.Flow) bool {
	return f.Transport == flow.UDP || l.connOf(f) != nil
}

// Ping sends a CRLF keep-alive (RFC 5626 section 3.5.1). It never dials.
func (l *Layer) Ping(f flow.Flow) {
	// A keep-alive that cannot be sent is as good as one that was lost.
	if f.Transport == flow.UDP {
		_ = l.send(f, "", ping)
	} else if c := l.connOf(f); c != nil {
		_ = c.send(ping, "")
	}
}

// Listeners returns a flow per listener, in the configuration's order, whose
// Remote is the address that the listener is bound to.
func (l *Layer) Listeners() []flow.Flow {
	flows := make([]flow.Flow, len(l.listeners))
	for i, ln := range l.listeners {
		flows[i] = ln.flow(ln.bound)
	}
	return flows
}

// Outbound returns the flow to remote from the listener that suits it best.
func (l *Layer) Outbound(t flow.Transport, remote netip.AddrPort) (flow.Flow, bool) {
	remote = unmap(remote)
	var best *listener
	bestFit := 0
	for _, ln := range l.listeners {
		if fit := ln.fit(remote.Addr()); ln.transport == t && fit > bestFit {
			best, bestFit = ln, fit
		}
	}
	if best == nil {
		return flow.Flow{}, false
	}
	return best.flow(remote), true
}

// listenerOf tells apart listeners that advertise the same address by how they suit the remote.
func (l *Layer) listenerOf(f flow.Flow) *listener {
	var best *listener
	for _, ln := range l.listeners {
		if ln.transport == f.Transport && ln.advertised == f.Local &&
			(best == nil || ln.fit(f.Remote.Addr().Unmap()) > best.fit(f.Remote.Addr().Unmap())) {
			best = ln
		}
	}
	return best
}

func (l *Layer) connOf(f flow.Flow) *conn {
	key := connKey{l.listenerOf(f), unmap(f.Remote)}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conns[key]
}

// admit counts a new connection against the limits, or returns nil. The caller holds l.mu.
func (l *Layer) admit(key connKey, dialled bool) *conn {
	source := key.remote.Addr()
	if len(l.open) >= l.limits.Connections || (!dialled && l.perSource[source] >= l.limits.ConnectionsPerSource) {
		return nil
	}
	c := &conn{layer: l, key: key, flow: key.listener.flow(key.remote), dialled: dialled}
	l.open[c] = struct{}{}
	if !dialled {
		l.perSource[source]++
	}
	return c
}

// release undoes admit.
func (l *Layer) release(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, c)
	if l.conns[c.key] == c {
		delete(l.conns, c.key)
	}
	if source := c.key.remote.Addr(); !c.dialled {
		if l.perSource[source]--; l.perSource[source] == 0 {
			delete(l.perSource, source)
		}
	}
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
