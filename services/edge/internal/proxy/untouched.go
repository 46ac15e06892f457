package proxy

import (
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// relayUntouched is the plain proxy's way, for a dialog that is no call, a call's
// second pass, or a call whose state cannot be had. The signed Route says where to.
func (p *Proxy) relayUntouched(in *incoming) {
	who := txn.Note{Account: p.trunkAccount(in)}
	if in.route != nil && in.route.Transit {
		who.Role = siplog.Transit
	}
	target, ok := p.untouchedTarget(in)
	if !ok || strings.HasPrefix(in.ToTag(), "baton-") || (p.guarded && !p.fitsDialog(in)) {
		p.refuse(in, 481)
		return
	}
	if p.guarded && !p.admitUntouched(in, &who) {
		return
	}
	if in.Method != sipmsg.Ack {
		f := p.newFork(in, p.serve(in, who), who)
		if in.Method == sipmsg.Notify && in.route != nil && !in.route.Call && !target.Flow.IsZero() {
			recordRoute(f.req, in.from, target.Flow, in.route.signed) // RFC 6665 section 4.3
		}
		f.start(only(target), nil)
		return
	}
	p.log(in, who)
	p.locate(target, func(servers []txn.Dest) {
		if len(servers) > 0 {
			ack := p.onward(in.Message, who.Account)
			ack.URI = target.URI
			p.pushVia(ack, servers[0].Flow, "", sipmsg.Ack, in.First("Via"))
			p.send(ack, servers[0], txn.Note{Role: who.Role})
		}
	})
}

func only(t routing.Target) routing.Plan { return routing.Plan{Stages: [][]routing.Target{{t}}} }

// ends returns the sides that the request comes from and goes to.
func (r *ownRoute) ends() (from, to token.End) {
	if r.toCallee {
		return r.Caller, r.Callee
	}
	return r.Callee, r.Caller
}

func (p *Proxy) untouchedTarget(in *incoming) (routing.Target, bool) {
	uri, _ := sipmsg.ParseURI(in.URI)
	target := routing.Target{URI: in.URI, Hop: uri}
	if in.Has("Route") {
		target.Hop, _ = sipmsg.ParseURI(sipmsg.ParseAddress(in.First("Route")).URI)
	} else if user, phones := p.router.Phones(uri, p.now); len(phones) > 0 && (p.router.IsLocal(uri) || in.route == nil) {
		target = p.router.Phone(user, new(registrar.Newest(phones)))
	}
	if in.route == nil {
		return target, !p.guarded && !p.router.IsLocal(target.Hop)
	}
	_, end := in.route.ends()
	if end.Trunk {
		target.Account = p.accountAt(end.Remote)
	}
	to, ok := p.toward(target.Hop, p.flowOf(end), target.Account, end.NAT || (p.guarded && !end.Trunk))
	target.Flow, target.NAT = to.Flow, end.NAT
	return target, ok
}

// fitsDialog reports whether a request could belong to the dialog that its Route was
// signed for. A token outlives its dialog, and does not cover the callee's tag.
func (p *Proxy) fitsDialog(in *incoming) bool {
	switch absent := p.absent[in.callID]; {
	case !in.route.Call:
		return in.Method == sipmsg.Subscribe || in.Method == sipmsg.Notify
	case in.route.Transit:
		return true
	case absent != nil && absent.certain: // the log may have lost the call, and its parties must still hang up
		return in.Method == sipmsg.Bye
	}
	return p.groups[in.callID] == nil
}

// admitUntouched checks the sender and what it asks for, as far as that needs no
// call state. Otherwise it refuses or challenges the request.
func (p *Proxy) admitUntouched(in *incoming, who *txn.Note) bool {
	from, to := in.route.ends()
	uri, _ := sipmsg.ParseURI(in.URI)
	// A trunk that ignores the To tag would take this for a new call.
	dials := in.Method == sipmsg.Invite && to.Trunk && routing.MayBeNumber(uri) && !in.route.Transit
	needsRights := dials || in.Method == sipmsg.Refer
	var why *refusal
	switch inPlace := from.Remote.Addr() == in.from.Remote.Addr(); {
	case from.Trunk && who.Account == "":
		why = &refusal{Status: 403, Why: notAParty}
	case from.Trunk, !needsRights && (inPlace || in.Method == sipmsg.Ack):
	default:
		user, ok := p.userBehind(in)
		if !ok {
			return false
		}
		who.Account = config.UserAccount(user)
	}
	if why == nil && dials && !p.router.MayReach(sipmsg.URI{Scheme: "tel", User: uri.User}, who.Account, p.now) {
		why = &refusal{Status: 403, Why: "the call cannot be checked now, and may_dial does not allow its number"}
	} else if why == nil && in.Method == sipmsg.Refer {
		var target sipmsg.URI
		if target, why = p.checkRefer(in.Message, who.Account); why == nil {
			why = p.permitRefer(in.Message, target, who.Account)
		}
	}
	if why != nil {
		p.refuse(in, why.Status, sipmsg.Warning(why.Why))
	}
	return why == nil
}
