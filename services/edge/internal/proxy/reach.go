package proxy

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/locate"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

const (
	// failoverTimeout is how long a server may stay silent when there is another to try.
	failoverTimeout = 4 * time.Second
	// largest is the size above which a request should leave UDP (RFC 3261 section 18.1.1).
	largest     = 1300
	mostLookups = 512
)

// over returns how this edge sends on a flow. Another edge's flow stays its own
// while it lives, if nothing else reaches the peer.
func (p *Proxy) over(f flow.Flow, nat bool) (txn.Dest, bool) {
	if f.Edge != p.name && (nat || f.Transport.Reliable()) && p.Peers.Alive(f.Edge) {
		return txn.Dest{Flow: f}, true
	}
	if slices.ContainsFunc(p.listeners, func(l flow.Flow) bool { return l.Transport == f.Transport && l.Local == f.Local }) {
		f.Edge = p.name
		return txn.Dest{Flow: f}, true
	}
	f, ok := p.Net.Outbound(f.Transport, f.Remote)
	return txn.Dest{Flow: f}, ok
}

func (p *Proxy) connected(to txn.Dest) bool {
	return to.Flow.Edge != p.name || p.Net.Connected(to.Flow)
}

func (p *Proxy) servers(hops []locate.Hop) []txn.Dest {
	var servers []txn.Dest
	for _, hop := range hops {
		if f, ok := p.Net.Outbound(hop.Transport, hop.Addr); ok {
			servers = append(servers, txn.Dest{Flow: f, ServerName: hop.ServerName})
		}
	}
	return servers
}

// locate passes a target's servers to found: in this step, unless DNS must be asked.
func (p *Proxy) locate(t routing.Target, found func([]txn.Dest)) {
	if !t.Flow.IsZero() {
		to, ok := p.over(t.Flow, t.NAT)
		if !ok {
			found(nil)
			return
		}
		found([]txn.Dest{p.reconnect(to, t.Hop)})
	} else if hops, ok := p.resolver.Cached(t.Hop); ok {
		found(p.servers(hops))
	} else {
		p.lookUp(t.Hop, found)
	}
}

// reconnect replaces a connection that is gone by one to the port that its peer listens on.
func (p *Proxy) reconnect(to txn.Dest, hop sipmsg.URI) txn.Dest {
	if addr, _ := hop.Addr(); !p.connected(to) && p.sameMachine(addr, to.Flow.Remote) {
		to.Flow.Remote = addr
	}
	return to
}

// sameMachine reports whether an address that a peer names is another port of its own, and not a trunk or focus beside it.
func (p *Proxy) sameMachine(named, heard netip.AddrPort) bool {
	if named.Addr() != heard.Addr() {
		return false
	}
	owner := p.accountAt(named)
	return !p.guarded || owner == "" || owner == p.accountAt(heard)
}

// belongs reports whether a server that a party names is its own. Otherwise a
// Contact could aim Baton's requests at a carrier, who trusts Baton's address.
func (p *Proxy) belongs(named txn.Dest, party config.Account, heard netip.AddrPort) bool {
	if !p.guarded {
		return flow.Plausible(named.Flow.Remote.Addr(), heard.Addr())
	}
	if name, ok := party.Trunk(); ok && p.cfg.Trunk(name) != nil {
		if p.accountAt(named.Flow.Remote) == party || (named.Flow.Transport.Secure() && certifies(p.cfg.Trunk(name), named.ServerName)) {
			return true
		}
	}
	return p.sameMachine(named.Flow.Remote, heard)
}

func (p *Proxy) lookUp(u sipmsg.URI, found func([]txn.Dest)) {
	if p.lookups >= mostLookups || u.Host == "" || strings.HasSuffix(u.Host, ".invalid") {
		found(nil)
		return
	}
	p.lookups++
	p.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(p.ctx, 8*time.Second)
		defer cancel()
		hops, err := p.resolver.Resolve(ctx, u)
		if err != nil {
			p.Log.Debug("cannot resolve", "host", u.Host, "error", err)
		}
		p.step(func() {
			p.lookups--
			found(p.servers(hops))
		})
	})
}

// reach aims a request at a leg's party, and returns where to send it. The flow
// wins over the Contact wherever the Contact may not lead to the party.
func (p *Proxy) reach(s side, req *sipmsg.Message) (txn.Dest, bool) {
	req.URI = cmp.Or(s.Target(), s.Party)
	hop, _ := sipmsg.ParseURI(req.URI)
	f, nat := s.Flow, s.NAT
	if b := p.bindingOf(s, hop); b != nil {
		if hop.Params.Has("gr") && p.router.IsLocal(hop) {
			req.URI = b.URI
			hop, _ = sipmsg.ParseURI(b.URI)
		}
		// The phone has registered again, from a new connection or through a new NAT binding.
		if b.NAT && len(s.Route) == 0 && (b.Updated.After(s.call.StartedAt) || !p.connected(txn.Dest{Flow: f})) {
			f, nat = b.Flow, true
		}
	}
	req.Set("Route", s.Route...)
	if len(s.Route) > 0 {
		hop, _ = sipmsg.ParseURI(sipmsg.ParseAddress(s.Route[0]).URI)
		strictRoute(req)
	}
	_, user := s.Account.User()
	return p.toward(hop, f, s.Account, nat || (user && p.guarded))
}

// toward chooses between the flow that a party was last heard on, and the hop that it named.
func (p *Proxy) toward(hop sipmsg.URI, f flow.Flow, party config.Account, pinned bool) (txn.Dest, bool) {
	to, ok := p.over(f, pinned)
	if ok && f.Transport.Reliable() && p.connected(to) {
		return to, true
	}
	if pinned || p.router.IsSelf(hop) {
		return p.reconnect(to, hop), ok
	}
	if f.Transport.Reliable() && (!hop.Params.Has("transport") || f.Transport.Secure()) {
		hop.Params = hop.Params.With("transport", string(f.Transport))
	}
	hops, known := p.resolver.Cached(hop)
	if !known {
		p.lookUp(hop, func([]txn.Dest) {}) // for the next request, since a dialog's requests must not pass each other
	}
	servers := p.servers(hops)
	same := slices.IndexFunc(servers, func(d txn.Dest) bool { return d.Flow.Remote == f.Remote })
	if same >= 0 && ok && servers[same].Flow.Transport == f.Transport {
		to.ServerName = servers[same].ServerName
	} else if len(servers) > 0 && p.belongs(servers[0], party, f.Remote) {
		return servers[0], true
	}
	return to, ok
}

// bindingOf returns the registration of the phone that holds a leg, or nil.
func (p *Proxy) bindingOf(s side, contact sipmsg.URI) *binding.Binding {
	user, ok := s.Account.User()
	if !ok {
		return nil
	}
	owner, bindings := p.router.Phones(contact, p.now)
	if owner != user || len(bindings) != 1 {
		bindings = slices.DeleteFunc(p.Registrar.Lookup(user, p.now), func(b binding.Binding) bool { return b.GRUU == "" || b.GRUU != s.Device })
	}
	if len(bindings) == 0 {
		return nil
	}
	return new(registrar.Newest(bindings))
}

// start runs a client transaction. A large request tries TCP first, unless only its flow reaches the peer.
func (p *Proxy) start(c *txn.Client, pinned bool) {
	c.Timeout, c.Ring = cmp.Or(c.Timeout, p.cfg.SIP.ResponseTimeout), cmp.Or(c.Ring, p.cfg.SIP.RingTimeout)
	udp, req := c.To, c.Request
	if udp.Flow.Transport == flow.UDP && !pinned && req.Size() > largest && !p.noTCP[udp.Flow.Remote] {
		if tcp, ok := p.Net.Outbound(flow.TCP, udp.Flow.Remote); ok {
			c.To, c.Request = txn.Dest{Flow: tcp}, req.Clone()
			c.Request.Pop("Via")
			c.Request.Push("Via", viaFor(tcp, req.Via().Branch()))
			c.OnBroken = func() bool {
				p.noTCP[udp.Flow.Remote] = true
				c.To, c.Request, c.OnBroken = udp, req, nil
				p.txns.Start(c)
				return true
			}
		}
	}
	p.txns.Start(c)
}

// credentials answers a trunk's challenge, and returns nil for any other response.
func (p *Proxy) credentials(account config.Account, req, res *sipmsg.Message) *sipmsg.Header {
	name, _ := account.Trunk()
	trunk := p.cfg.Trunk(name)
	if trunk == nil || trunk.Username == "" || (res.Status != 401 && res.Status != 407) {
		return nil
	}
	header, err := digest.Answer(res, req, trunk.Username, string(trunk.Password))
	if err != nil {
		p.Log.Warn("cannot answer a trunk's challenge", "trunk", name, "error", err)
		return nil
	}
	return &header
}
