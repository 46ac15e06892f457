package proxy

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/timer"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// offer is a request that waits for another service's Respond.
type offer struct {
	command.Offer
	server *txn.Server
	timer  *timer.Timer
	// forward sends the request on to its phone. It is nil for one that only Baton can answer.
	forward func()
}

const (
	offerTimeout = 5 * time.Second
	mostOffers   = 4096
)

// newOffer describes a request. s is the leg that a REFER's subscription lives on, if there is one.
func (p *Proxy) newOffer(in *incoming, server *txn.Server, who txn.Note, s side) *offer {
	shown, kind := in.Clone(), tagSubscription
	digest.Strip(shown, p.router.Name)
	if in.Method == sipmsg.Refer {
		kind = tagReferral
	}
	o := &offer{server: server, Offer: command.Offer{
		Key: in.key(), Edge: p.name, Message: shown.Bytes(), Flow: in.from, Account: who.Account, Party: who.Party,
		Guarded: p.guarded, Tag: cmp.Or(in.ToTag(), in.tag(kind)), Contact: ownContact(in.from),
	}}
	if s.ok() {
		o.Leg, o.Contact = s.ref(), cmp.Or(s.RemoteContact, o.Contact)
	}
	return o
}

func (p *Proxy) offerControl(in *incoming, server *txn.Server, who txn.Note, usage side) {
	p.offerToUser(command.OfferControl, in, server, who, usage, func(to sipmsg.URI) {
		f := p.newFork(in, server, who)
		f.start(p.router.Plan(to, f.req, who.Account, p.now))
	})
}

// offerToUser offers a request that Baton answers for one of its users.
func (p *Proxy) offerToUser(to bus.Endpoint[command.Offer, struct{}], in *incoming, server *txn.Server, who txn.Note, s side, forward func(sipmsg.URI)) {
	o := p.newOffer(in, server, who, s)
	uri, _ := sipmsg.ParseURI(in.URI)
	if in.ToTag() != "" {
		uri, _ = sipmsg.ParseURI(sipmsg.ParseAddress(in.Get("To")).URI)
	}
	uri, o.AutoAnswer = routing.CutAutoAnswer(uri)
	user, phones := p.router.Phones(uri, p.now)
	if user == "" {
		p.answer(server, 404)
		return
	}
	o.User, o.Phones = p.router.AOR(user), len(phones)
	o.RemoteCC = len(phones) > 0 && !slices.ContainsFunc(phones, func(b binding.Binding) bool { return !b.RemoteCC })
	if instance := uri.Params.Get("gr"); instance != "" {
		o.Device = o.User + ";gr=" + sipmsg.Escape(sipmsg.Unescape(instance))
	} else if len(phones) == 1 && (!p.router.IsLocal(uri) || uri.Params.Has("gr")) {
		o.Device, o.Phone = phones[0].GRUU, phones[0].URI
	}
	if forward != nil && in.ToTag() == "" {
		o.forward = func() { forward(uri) }
	}
	p.offer(to, o, offerTimeout, func() {
		p.answer(server, 503, sipmsg.Header{Name: "Retry-After", Value: "5"}, sipmsg.Warning("the service for this request is not running"))
	})
}

// offer holds a request while a service decides. If none does in time, otherwise runs, and a late Respond is refused.
func (p *Proxy) offer(to bus.Endpoint[command.Offer, struct{}], o *offer, patience time.Duration, otherwise func()) {
	if len(p.offers) >= mostOffers || p.offers[o.Key] != nil {
		otherwise()
		return
	}
	giveUp := func() {
		if p.offers[o.Key] == o {
			p.withdraw(o)
			otherwise()
		}
	}
	p.offers[o.Key], o.timer = o, p.after(patience, giveUp)
	p.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(p.ctx, patience)
		defer cancel()
		if _, err := to.Call(ctx, p.NATS, o.Offer); err != nil {
			p.Log.Debug("no service took a request", "to", string(to), "error", err)
			p.step(giveUp)
		}
	})
}

func (p *Proxy) withdraw(o *offer) {
	o.timer.Stop()
	delete(p.offers, o.Key)
}

// respond carries out a Respond.
func (p *Proxy) respond(c *command.Command) command.Result {
	o := p.offers[c.Respond.Offer]
	if o == nil {
		if s := p.leg(c.Leg); s.ok() && s.Answered(c.ID) {
			return done
		}
		return gone
	}
	if why := p.checkReach(c.Respond.Reach); why != nil {
		p.withdraw(o)
		p.answer(o.server, why.Status, sipmsg.Warning(why.Why))
		return refused(why.Status, why.Why)
	}
	if c.Respond.Forward {
		if o.forward == nil {
			return refused(400, "a request in a dialog with Baton cannot be forwarded")
		}
		p.withdraw(o)
		o.forward()
		return done
	}
	p.withdraw(o)
	if claims := c.Respond.Control; claims != nil {
		if result := p.control(c.Transfer, claims); !result.OK() {
			p.answer(o.server, result.Status, sipmsg.Warning(result.Reason))
			return result
		}
	}
	req, status := o.server.Request, c.Respond.Status
	if status == 202 && p.cfg.Peer(o.Account).Dialect == config.DialectDraft03 {
		status = 200
	}
	res := req.Response(status, o.Tag)
	if res.AddAll(c.Respond.Headers); sipmsg.IsSuccess(status) {
		res.Set("Contact", o.Contact)
		res.Set("Record-Route", req.Lines("Record-Route")...)
		if sub, _ := req.Token("Refer-Sub"); sub == "false" { // RFC 4488 section 4
			res.Set("Refer-Sub", "false")
		}
	}
	o.server.Respond(res, txn.Note{Cause: c.ID, Transfer: c.Transfer})
	return done
}

// checkReach holds each account to the rules for a REFER of its own.
func (p *Proxy) checkReach(reach *command.Reach) *refusal {
	if reach == nil {
		return nil
	}
	target, err := sipmsg.ParseURI(reach.To)
	if err != nil {
		return &refusal{Status: 400, Why: "bad target: " + err.Error()}
	}
	for _, account := range reach.As {
		if why := p.permitRefer(&sipmsg.Message{}, target, account); why != nil {
			return &refusal{Status: why.Status, Why: "both the controller and the controlled user must be allowed to reach the target"}
		}
	}
	return nil
}
