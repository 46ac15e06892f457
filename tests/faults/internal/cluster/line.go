package cluster

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/internal/service"
)

// Phone is a self-acting UDP phone that reaches the edges through a load balancer.
// Its requests go to its own edge while that is ready, and else to the next. A response
// goes to the edge that asked, as connection tracking would have it, while that is ready.
type Phone struct {
	*auto.Phone

	edges []*Node
	// inner faces the phone, and outer the edges.
	inner, outer *port
	readers      sync.WaitGroup

	mu    sync.Mutex
	home  int
	phone netip.AddrPort
	// askers holds the edge that each request came from, by branch.
	askers map[string]netip.AddrPort
	trap   *trap
}

// PhoneOptions describe a phone.
type PhoneOptions struct {
	Name string
	// Home is the index of its edge.
	Home int
	// NAT has the phone name an address that the edges cannot use.
	NAT bool
	auto.Behaviour
}

// Phone opens a phone and registers it. The caller closes it.
func (c *Cluster) Phone(ctx context.Context, o PhoneOptions) (*Phone, error) {
	p := &Phone{edges: c.Nodes(service.Edge), home: o.Home, askers: map[string]netip.AddrPort{}}
	var err error
	if p.inner, err = openPort(); err != nil {
		return nil, err
	}
	if p.outer, err = openPort(); err != nil {
		p.inner.close()
		return nil, err
	}
	// The edges go on sending to a phone that has gone, so nobody else may get its port.
	c.mu.Lock()
	c.ports = append(c.ports, p.outer)
	c.mu.Unlock()
	p.readers.Go(func() { p.read(p.inner, false) })
	p.readers.Go(func() { p.read(p.outer, true) })
	cfg := scripted.Config{Name: o.Name, Server: p.inner.LocalAddr().String(), Domain: Domain, UDPOnly: true, Record: true, Claim: p.outer.LocalAddr().String()}
	if o.NAT {
		cfg.Claim = c.Nowhere
	}
	if p.Phone, err = auto.Open(ctx, auto.Config{Config: cfg, Behaviour: o.Behaviour}); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Close switches the phone off without hanging up.
func (p *Phone) Close() {
	if p.Phone != nil {
		p.Phone.Close()
	}
	p.inner.close()
	_ = p.outer.SetReadDeadline(time.Now()) // which ends its reader
	p.readers.Wait()
}

// Match picks a message on a phone's line.
type Match func(toPhone bool, m *wire.Message) bool

type trap struct {
	match   Match
	sprung  chan struct{}
	toPhone bool
	queue   []string
}

// Hold delays the first message that matches, and all that follow it in the same
// direction, until Release. The channel is closed when that message has come.
func (p *Phone) Hold(match Match) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trap = &trap{match: match, sprung: make(chan struct{})}
	return p.trap.sprung
}

// Release delivers what has been held.
func (p *Phone) Release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.trap; t != nil {
		p.trap = nil
		for _, text := range t.queue {
			p.deliver(t.toPhone, text)
		}
	}
}

func (p *Phone) read(socket *port, toPhone bool) {
	buffer := make([]byte, 16<<10)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		p.pass(toPhone, from, string(buffer[:n]))
	}
}

func (p *Phone) pass(toPhone bool, from netip.AddrPort, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m, _ := wire.Parse(text) // the phone judges it
	if !toPhone {
		p.phone = from
	} else if m.Method != "" {
		p.askers[m.Branch()] = from
	}
	switch t := p.trap; {
	case t != nil && t.queue == nil && t.match(toPhone, m):
		t.toPhone, t.queue = toPhone, []string{text}
		close(t.sprung)
	case t != nil && t.queue != nil && t.toPhone == toPhone:
		t.queue = append(t.queue, text)
	default:
		p.deliver(toPhone, text)
	}
}

// deliver ignores a failed write, which is a lost datagram.
func (p *Phone) deliver(toPhone bool, text string) {
	if toPhone {
		_, _ = p.inner.WriteToUDPAddrPort([]byte(text), p.phone)
		return
	}
	m, _ := wire.Parse(text)
	to := netip.MustParseAddrPort(p.edges[p.home%len(p.edges)].Address)
	for i := len(p.edges) - 1; i >= 0; i-- {
		edge := p.edges[(p.home+i)%len(p.edges)]
		if !edge.rotating.Load() {
			continue
		}
		if to = netip.MustParseAddrPort(edge.Address); m.Status != 0 && p.askers[m.Branch()] == to {
			break
		}
	}
	_, _ = p.outer.WriteToUDPAddrPort([]byte(text), to)
}
