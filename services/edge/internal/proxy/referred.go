package proxy

import (
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/referred"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// expect notes the REFER that a party has just been sent, so that its call is recognised at any edge.
func (p *Proxy) expect(s side, refer *sipmsg.Message, transfer string, mask bool) {
	if len(s.Referrals) == 0 {
		return
	}
	last := s.Referrals[len(s.Referrals)-1]
	p.announce(&referred.Expected{
		Referred: dialog.Referred{Leg: s.ref(), Referral: last.ID, Transfer: transfer},
		Account:  s.Account, Party: s.Party, Source: s.Flow.Remote,
		To: last.To, ReferredBy: refer.Get("Referred-By"), Mask: mask, Since: p.now,
		Controlled: transfer != "" && s.Control.Transfer == transfer,
	})
}

func (p *Proxy) announce(e *referred.Expected) {
	if p.expected.Add(e); p.Peers.Any() {
		p.Peers.TellAll(peers.Letter{Expect: e})
	}
}

// recognise reports whether an INVITE is a referred call. It gives the INVITE what
// the REFER asked for and the phone left out, or left in the Request-URI.
func (p *Proxy) recognise(in *incoming, f *fork, who txn.Note) bool {
	uri, _ := sipmsg.ParseURI(in.URI)
	if uri.Query != "" {
		embed(f.req, uri)
		uri.Query = ""
		f.req.URI = uri.String()
	}
	e := p.expected.Take(referred.Caller{Account: who.Account, Party: who.Party, Source: in.from.Remote, To: uri})
	if e == nil || f.call == nil {
		return false
	}
	if p.calledOff(e) {
		// Without Referred-By it may be a call that the user has dialled.
		if f.req.Has("Referred-By") {
			f.best = f.req.Response(487, "")
			f.best.AddAll([]sipmsg.Header{sipmsg.Warning("the transfer that asked for this call is over")})
			f.stop("")
		}
		return false
	}
	if p.guarded {
		f.req.Remove("Replaces") // only the REFER's own was checked
	}
	target, _ := sipmsg.ParseURI(e.To)
	if embed(f.req, target); e.ReferredBy != "" && !f.req.Has("Referred-By") {
		f.req.Add("Referred-By", e.ReferredBy)
	}
	if target.Query, target.Params = "", target.Params.Without("method"); p.guarded {
		f.req.URI = target.String() // the right to call it does not stretch to a look-alike
		f.req.Remove("Route")
	}
	p.change(in.callID, dialog.Change{Call: f.call.ID, Referred: &e.Referred, Masked: e.Mask})
	p.observe(f, &sipmsg.Message{Status: 100})
	return true
}

// calledOff reports whether the transfer that sent a REFER has given the party its old call
// back without waiting for the outcome. A call for that REFER would make its result untrue.
func (p *Proxy) calledOff(e *referred.Expected) bool {
	s := p.leg(e.Leg)
	if !e.Controlled || !s.live() {
		return false
	}
	r := s.Referral(true, e.Referral)
	return r != nil && !r.Settled && s.Control.Transfer != e.Transfer
}

// observe writes a referred call's progress beside its REFER, where the fold can use it as the result.
func (p *Proxy) observe(f *fork, res *sipmsg.Message) {
	if f.call == nil || f.call.Referred == nil {
		return
	}
	r := f.call.Referred
	seconds, _ := res.Number("Retry-After")
	p.change(r.Leg.CallID, dialog.Change{Leg: r.Leg.Leg, Observed: &dialog.Observed{
		Referral: r.Referral, Call: f.group.Ref(f.call.Legs[0]), Status: res.Status, RetryAfter: seconds,
	}})
	if dialog.MayBeRetried(res.Status) {
		p.expected.Again(r)
	}
}

// replaced returns the leg that a Replaces header would end, and the leg of the party
// at its other end. For a spliced call the header names a dialog with Baton, and the
// leg to replace is the one that this dialog is connected to.
func (p *Proxy) replaced(value string) (held, holder side) {
	if value == "" {
		return side{}, side{}
	}
	id := sipmsg.ParseReplaces(value)
	held, holder = p.find(id.CallID, id.LocalTag, id.RemoteTag), p.find(id.CallID, id.RemoteTag, id.LocalTag)
	switch {
	case held.live():
		return held, p.peerOf(held)
	case holder.live() && holder.Bridged && p.peerOf(holder).live():
		return p.peerOf(holder), holder
	}
	return side{}, side{}
}

// replace routes an INVITE with Replaces to the device that holds the dialog, with
// no forking. It returns false if the dialog is not one that Baton carries.
func (p *Proxy) replace(f *fork, who txn.Note, as config.Account) (routing.Plan, *refusal, bool) {
	value := f.req.Get("Replaces")
	held, holder := p.replaced(value)
	if !held.ok() {
		return routing.Plan{}, nil, false
	}
	if !p.mayReplace(who.Account, held, holder) && as != routing.Anyone {
		return routing.Plan{}, &refusal{Status: 403, Why: "only a party to a dialog may replace it"}, true
	}
	if id := held.group.Dialog(held.Leg); id != sipmsg.ParseReplaces(value) {
		f.req.Set("Replaces", id.Replaces())
	}
	// The party's BYE for the old dialog may overtake its 200, so the reason is noted first.
	ref := held.ref()
	p.change(ref.CallID, dialog.Change{Leg: ref.Leg, Replaced: new(true)})
	f.onFinal = func(res *sipmsg.Message) {
		if !sipmsg.IsSuccess(res.Status) {
			p.change(ref.CallID, dialog.Change{Leg: ref.Leg, Replaced: new(false)})
		}
	}
	f.req.Remove("Route")
	return only(p.targetAt(held)), nil, true
}

// mayReplace allows the parties themselves, whoever may control the one that is
// replaced, and for a ringing call whoever may watch it (RFC 3891 section 8).
func (p *Proxy) mayReplace(sender config.Account, held, holder side) bool {
	if !p.guarded || sender == focusAccount || sender == held.Account {
		return true
	}
	if !holder.ok() {
		return false
	}
	watcher, isUser := sender.User()
	watched, _ := holder.Account.User()
	return sender == holder.Account || p.mayControl(sender, holder.Account) || (isUser && !held.Confirmed() && p.cfg.MayWatch(watcher, watched))
}

// targetAt returns the target for a new request to the device that holds a leg.
func (p *Proxy) targetAt(s side) routing.Target {
	if !s.ok() {
		return routing.Target{}
	}
	var aimed sipmsg.Message
	to, _ := p.reach(s, &aimed)
	return routing.Target{URI: aimed.URI, Route: aimed.List("Route"), Flow: to.Flow, NAT: s.NAT, Account: s.Account, Party: s.Party, Device: s.Device}
}
