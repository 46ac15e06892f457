package proxy

import (
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// relayUntouched is the plain proxy's way, for a dialog that is no call, a call's
// second pass, or a call whose state cannot be had. The signed Route says where to.
func (p *Proxy) relayUntouched(in *incoming) {
	who := txn.Note{}
	if in.route != nil && in.route.Transit {
		who.Role = siplog.Transit
	}
	if trunk := p.trunkOf(in); trunk != nil {
		who.Account = config.TrunkAccount(trunk.Name)
	}
	target, ok := p.untouchedTarget(in)
	if !ok || strings.HasPrefix(in.ToTag(), "baton-") {
		p.refuse(in, 481)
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
	end := in.route.Caller
	if in.route.toCallee {
		end = in.route.Callee
	}
	// A trunk that ignores the To tag would take an INVITE in a finished call for a new one, to any number.
	gone := p.absent[in.callID] != nil && p.absent[in.callID].certain || p.groups[in.callID] != nil
	if end.Trunk && p.guarded && !in.route.Transit && (in.Method == sipmsg.Invite || in.Method == sipmsg.Refer) && (gone || !in.route.Call) {
		return target, false
	}
	to, ok := p.toward(target.Hop, p.flowOf(end), end.NAT || (p.guarded && !end.Trunk))
	target.Flow, target.NAT = to.Flow, end.NAT
	return target, ok
}
