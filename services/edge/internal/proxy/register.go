package proxy

import (
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

func (p *Proxy) registration(in *incoming) (registrar.Request, bool) {
	to, _ := sipmsg.ParseURI(sipmsg.ParseAddress(in.Get("To")).URI)
	user := to.Username()
	return registrar.Request{Message: in.Message, User: user, AOR: p.router.AOR(user), Flow: in.from, Now: p.now},
		user != "" && len(user) <= 128 && p.router.IsLocal(to)
}

func (p *Proxy) register(in *incoming, who txn.Note) {
	req, ok := p.registration(in)
	unknown := slices.DeleteFunc(in.List("Require"), func(tag string) bool { return tag == "path" || tag == "gruu" || tag == "outbound" })
	switch {
	case !ok:
		p.refuse(in, 404, sipmsg.Warning("To must be a user in the domain "+p.router.Name))
		return
	case p.guarded && who.Account != config.UserAccount(req.User) && !p.cfg.Peer(who.Account).IsTrusted():
		p.refuse(in, 403, sipmsg.Warning("a user may register only its own address"))
		return
	case p.guarded && p.cfg.User(req.User) == nil:
		p.refuse(in, 404, sipmsg.Warning("To must be one of the configured users"))
		return
	case len(unknown) > 0:
		p.refuse(in, 420, sipmsg.Header{Name: "Unsupported", Value: strings.Join(unknown, ", ")})
		return
	}
	server := p.serve(in, who)
	status, headers := p.Registrar.Register(req, p.cfg)
	if status != 200 || !in.Has("Contact") {
		p.answer(server, status, headers...)
		return
	}
	// The phone is told once the binding is stored, unless NATS is too slow for that.
	const patience = 300 * time.Millisecond
	accept := func() { p.answer(server, status, headers...) }
	p.after(patience, accept)
	p.shareBindings(req.User, func() { p.step(accept) })
}

// shareBindings stores a user's record, and tells the other edges at once, which works while JetStream has no leader.
func (p *Proxy) shareBindings(user string, saved func()) {
	if p.Peers.Any() {
		p.Peers.TellAll(peers.Letter{Bound: p.Registrar.Record(user)})
	}
	p.Registrar.Save(user, saved)
}

// mostUnanswered bounds what strangers can make the edge hold for a PBX that is silent.
const mostUnanswered = 10000

// passRegister sends a REGISTER on to the PBX, which authenticates it. The edge
// stays in the Path (RFC 3327), and remembers the flow if the PBX accepts.
func (p *Proxy) passRegister(in *incoming) {
	req, ok := p.registration(in)
	if uri, _ := sipmsg.ParseURI(in.URI); !ok || !p.router.IsLocal(uri) || in.Has("Route") {
		p.refuse(in, 404, sipmsg.Warning("To must be a user in the domain "+p.router.Name))
		return
	}
	if p.txns.Waiting() >= mostUnanswered {
		p.shed(in, "the PBX is not answering")
		return
	}
	f := p.newFork(in, p.serve(in, txn.Note{}), txn.Note{})
	f.route, f.path = nil, p.Secret.Sign(token.Route{Callee: endOf(in.from, true, "")}, pathID, "")
	if !f.req.Lists("Supported", "path") {
		f.req.Add("Supported", "path")
	}
	f.onFinal = func(res *sipmsg.Message) {
		if req.Granted, req.Now = res, p.now; sipmsg.IsSuccess(res.Status) && in.Has("Contact") {
			p.Registrar.Register(req, p.cfg)
			p.shareBindings(req.User, func() {})
		}
	}
	target := p.router.Trunk(p.cfg.Trunk(p.cfg.SIP.PassTo), sipmsg.URI{})
	target.URI = in.URI
	f.start(only(target), nil)
}

// alongPath returns the phone that a request from the PBX is for. The token names its
// flow, which tells apart phones that have the same private address behind different NATs.
func (p *Proxy) alongPath(in *incoming, uri sipmsg.URI) routing.Target {
	end := in.route.Callee
	to, _ := sipmsg.ParseURI(sipmsg.ParseAddress(in.Get("To")).URI)
	_, owner, _ := p.Registrar.ByContact(uri, p.now)
	for _, user := range []string{owner, uri.Username(), to.Username()} {
		if b := p.phoneAt(user, p.flowOf(end)); b != nil {
			return p.router.Phone(user, b)
		}
	}
	return routing.Target{URI: in.URI, Flow: p.flowOf(end), NAT: true, Hop: uri, Party: uri.AOR()}
}

// keepAlive pings the phones behind NAT whose flows this edge holds.
func (p *Proxy) keepAlive() time.Duration {
	if p.cfg.SIP.KeepAlive == 0 {
		return time.Second
	}
	p.tasks.Go(func() {
		for _, b := range p.Registrar.All(time.Now()) {
			if b.NAT && b.Flow.Edge == p.name {
				p.Net.Ping(b.Flow)
			}
		}
	})
	return p.cfg.SIP.KeepAlive
}
