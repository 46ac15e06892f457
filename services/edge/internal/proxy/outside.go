package proxy

import (
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

type refusal = routing.Refusal

// outsideCall takes a request that is in no dialog, or in one of the notifier's.
func (p *Proxy) outsideCall(in *incoming) {
	p.takeRoute(in)
	uri, _ := sipmsg.ParseURI(in.URI)
	toBaton := uri.User == "" && p.router.IsLocal(uri) && !in.Has("Route")
	switch {
	case p.flooding(in):
		p.shed(in, "too many requests from this address")
		return
	case toBaton && in.Method == sipmsg.Options: // anyone may ask, so it leaves no state
		res := in.Response(200, in.tag(tagRefusal))
		res.Add("Allow", allowed+", REGISTER")
		p.log(in, txn.Note{})
		p.send(res, txn.ReplyTo(in.Message, in.from), own)
		return
	case toBaton && in.Method == sipmsg.Refer: // draft-ietf-sip-cc-transfer-04 section 3.7
		p.refuse(in, 603, sipmsg.Warning("a registrar does not follow a REFER"))
		return
	case in.Method == sipmsg.Invite && p.overloaded():
		p.shed(in, "too many calls")
		return
	case !p.checkForwardable(in):
		return
	case in.Method == sipmsg.Register && p.passes(sipmsg.Register):
		p.passRegister(in)
		return
	}
	passes, loops := p.spirals(in)
	if loops {
		p.refuse(in, 482)
		return
	}
	if !p.isStranger(in) && !p.recoveredNamed(in) {
		return
	}
	who, ok := p.identify(in)
	if !ok {
		return
	}
	if passes > 0 {
		who.Role = siplog.Transit
	}
	why := p.checkCallID(in, who)
	if passes > 0 && p.guarded && p.trunkOf(in) == nil { // a second pass is neither checked nor recorded as a call
		why = &refusal{Status: 403, Why: "only a trunk may send a request back through Baton"}
	}
	if why != nil {
		p.refuse(in, why.Status, sipmsg.Warning(why.Why))
		return
	}
	event, _ := in.Token("Event")
	_, phones := p.router.Phones(uri, p.now)
	ours := (p.router.IsLocal(uri) || len(phones) > 0) && !in.Has("Route") && (in.route == nil || !in.route.path)
	switch {
	case in.Method == sipmsg.Register && ours:
		p.register(in, who)
	case in.Method == sipmsg.Register && p.guarded:
		p.refuse(in, 404, sipmsg.Warning("Baton is the registrar only for "+p.router.Name))
	case in.Method == sipmsg.Invite && in.ToTag() == "":
		p.invite(in, who)
	case in.Method == sipmsg.Refer:
		p.referOutside(in, who, ours)
	case in.Method == sipmsg.Feedback && ours:
		p.offerControl(in, p.serve(in, who), who, side{})
	case in.Method == sipmsg.Subscribe && ours && (event == "dialog" || event == "reg") && !p.passes(sipmsg.Subscribe):
		p.offerToUser(command.OfferSubscribe, in, p.serve(in, who), who, side{}, nil)
	case in.ToTag() != "":
		p.refuse(in, 481)
	default:
		p.forward(in, p.serve(in, who), who)
	}
}

// loopValue is what decides a request's route, so that meeting it again is a loop (RFC 5393 section 4.2.1).
func loopValue(in *incoming) string {
	return ident.Hash(16, in.URI, in.First("Route"), in.FromTag(), in.ToTag())
}

// spirals counts the times that a request has been here before, and reports whether it is going round in a loop.
func (p *Proxy) spirals(in *incoming) (passes int, loops bool) {
	vias := append(in.List("Via"), "")
	for i, via := range vias[:len(vias)-1] {
		if branch := sipmsg.ParseVia(via).Branch(); p.Secret.Made(branch, in.callID, vias[i+1]) {
			passes++
			loops = loops || token.Loops(branch, loopValue(in))
		}
	}
	return passes, loops || passes > 4 // forking spirals multiply
}

// forward routes an admitted request that starts no call.
func (p *Proxy) forward(in *incoming, server *txn.Server, who txn.Note) {
	f := p.newFork(in, server, who)
	f.start(p.plan(in, f.req, who.Account))
}

// plan decides where a request goes, for an account whose rights apply.
func (p *Proxy) plan(in *incoming, req *sipmsg.Message, as config.Account) (routing.Plan, *refusal) {
	uri, _ := sipmsg.ParseURI(req.URI)
	single := func(t routing.Target) (routing.Plan, *refusal) { return only(t), nil }
	pbx := p.cfg.Trunk(p.cfg.SIP.PassTo)
	switch {
	case in.route != nil && in.route.path:
		if p.guarded && (pbx == nil || p.trunkAccount(in) != config.TrunkAccount(pbx.Name)) {
			return routing.Plan{}, &refusal{Status: 403, Why: "only the PBX may use a Path"}
		}
		return single(p.alongPath(in, uri))
	case req.Has("Route") && p.guarded && as != routing.Anyone && !p.cfg.Peer(as).IsTrusted():
		return routing.Plan{}, &refusal{Status: 403, Why: "only a trusted peer may send a Route to another server"}
	case req.Has("Route"):
		hop, _ := sipmsg.ParseURI(sipmsg.ParseAddress(req.First("Route")).URI)
		return single(routing.Target{URI: req.URI, Hop: hop, Party: p.router.Canonical(uri)})
	case pbx != nil && as != config.TrunkAccount(pbx.Name) && p.passes(req.Method):
		t := p.router.Trunk(pbx, uri)
		t.URI = req.URI // the PBX knows its users by the domain that they register in
		return single(t)
	}
	return p.router.Plan(uri, req, as, p.now)
}

// invite starts a call.
func (p *Proxy) invite(in *incoming, who txn.Note) {
	if who.Role == siplog.Transit {
		p.forward(in, p.serve(in, who), who)
		return
	}
	g := p.open(in.callID)
	f := p.newFork(in, p.serve(in, who), who)
	cseq, _ := in.CSeq()
	f.carry(g, g.Call(ident.Call(in.callID, in.FromTag(), cseq)))
	if why := p.checkReferrer(in.Message, who.Account); why != nil {
		f.start(routing.Plan{}, why)
		return
	}
	as := who.Account
	if p.recognise(in, f, who) {
		as = routing.Anyone // the REFER was checked against what its sender may dial
	}
	if plan, why, ok := p.replace(f, who, as); ok {
		f.start(plan, why)
		return
	}
	// The REFER may have been allowed only for the sake of a dialog that has since ended.
	if f.req.Has("Replaces") || routing.AtPBX(p.cfg, who.Account) {
		as = who.Account
	}
	plan, why := p.plan(in, f.req, as)
	if why != nil && why.Status == 404 && as != who.Account { // a route may be for the transferee's trunk alone
		plan, why = p.plan(in, f.req, who.Account)
	}
	if plan.AutoAnswer && p.mayControl(who.Account, plan.Stages[0][0].Account) {
		askAutoAnswer(f.req, p.router.Name)
	}
	f.start(plan, why)
}

// mayControl reports whether one account may act on another's phone.
func (p *Proxy) mayControl(controller, controlled config.Account) bool {
	a, isUser := controller.User()
	b, _ := controlled.User()
	return !p.guarded || p.cfg.Peer(controller).IsTrusted() || (isUser && p.cfg.MayControl(a, b))
}

// safeHeaders may be embedded in a Refer-To. The rest could forge an identity, a route or a body (RFC 3261 section 19.1.5).
var safeHeaders = []string{
	"Replaces", "Require", "Accept-Contact", "Reject-Contact", "Request-Disposition", "Subject", "Priority",
	"User-to-User", "Call-ID",
}

// embedded returns the headers of a URI that are safe to act on.
func embedded(u sipmsg.URI) []sipmsg.Header {
	return slices.DeleteFunc(u.Headers(), func(h sipmsg.Header) bool {
		return strings.ContainsFunc(h.Value, func(r rune) bool { return r < ' ' || r == 0x7f }) ||
			!slices.ContainsFunc(safeHeaders, func(name string) bool { return strings.EqualFold(name, h.Name) })
	})
}

// embed gives an INVITE the safe headers of a URI that it lacks.
func embed(invite *sipmsg.Message, u sipmsg.URI) {
	for _, h := range embedded(u) {
		if !invite.Has(h.Name) || (strings.EqualFold(h.Name, "Require") && !invite.Lists(h.Name, h.Value)) {
			invite.Add(h.Name, h.Value)
		}
	}
}
