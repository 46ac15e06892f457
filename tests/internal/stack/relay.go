package stack

import (
	"net"
	"sync"
	"testing"

	"github.com/baton-sip/baton/internal/ports"
)

type linkState int

const (
	linkUp linkState = iota
	linkCut
	linkStalled
)

// Relay forwards TCP connections to a server, and can make it unreachable.
type Relay struct {
	// Address is what clients dial.
	Address string

	target  string
	workers sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	state   linkState
	conns   map[net.Conn]bool
}

// NewRelay starts a relay to target, which lasts until the test ends.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", ports.AnyLoopback)
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Address: listener.Addr().String(), target: target, conns: map[net.Conn]bool{}}
	r.changed = sync.NewCond(&r.mu)
	r.workers.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.workers.Go(func() { r.serve(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		r.Cut()
		r.workers.Wait()
	})
	return r
}

// Cut closes every connection, and each new one at once, as if the server had died.
func (r *Relay) Cut() { r.set(linkCut) }

// Stall keeps connections open but passes nothing, as if the server had been paused.
func (r *Relay) Stall() { r.set(linkStalled) }

// Restore ends a Cut or a Stall.
func (r *Relay) Restore() { r.set(linkUp) }

func (r *Relay) set(state linkState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state = state
	if state == linkCut {
		for conn := range r.conns {
			_ = conn.Close()
		}
	}
	r.changed.Broadcast()
}

func (r *Relay) serve(client net.Conn) {
	defer r.release(client)
	if !r.admit(client) {
		return
	}
	server, err := net.DialTimeout("tcp", r.target, Patience)
	if err != nil {
		return
	}
	defer r.release(server)
	if r.admit(server) {
		r.workers.Go(func() { r.copy(server, client) })
		r.copy(client, server)
	}
}

func (r *Relay) admit(conn net.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conns[conn] = true
	return r.state != linkCut
}

func (r *Relay) release(conn net.Conn) {
	_ = conn.Close()
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, conn)
}

func (r *Relay) copy(to, from net.Conn) {
	defer r.release(to)
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		r.mu.Lock()
		for r.state == linkStalled {
			r.changed.Wait()
		}
		r.mu.Unlock()
		if err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
