package proxy

import (
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// referTarget returns a REFER's one Refer-To URI.
func referTarget(refer *sipmsg.Message) (sipmsg.URI, *refusal) {
	values := refer.List("Refer-To")
	if len(values) != 1 {
		return sipmsg.URI{}, &refusal{Status: 400, Why: "a REFER needs exactly one Refer-To"}
	}
	target, err := sipmsg.ParseURI(sipmsg.ParseAddress(values[0]).URI)
	if err != nil {
		return target, &refusal{Status: 400, Why: "bad Refer-To: " + err.Error()}
	}
	return target, nil
}

// asksForCall reports whether following a REFER means placing a call.
func asksForCall(refer *sipmsg.Message, target sipmsg.URI) bool {
	method := target.Params.Get("method")
	return target.IsCall() && (method == "" || strings.EqualFold(method, sipmsg.Invite)) &&
		!target.Params.Has("response") && !refer.Lists("Require", "remotecc")
}

// checkRefer applies the rules that hold for every REFER, and returns its target.
func (p *Proxy) checkRefer(refer *sipmsg.Message, from config.Account) (sipmsg.URI, *refusal) {
	target, why := referTarget(refer)
	if why != nil {
		return target, why
	}
	if n := len(refer.Lines("Referred-By")); n > 1 || (n == 0 && p.cfg.Peer(from).Dialect != config.DialectRFC3515) {
		return target, &refusal{Status: 400, Why: "a REFER needs exactly one Referred-By"}
	}
	return target, p.checkReferrer(refer, from)
}

// permitRefer checks that an account may have a call placed to target, and removes
// from the REFER any embedded header that is not safe.
func (p *Proxy) permitRefer(refer *sipmsg.Message, target sipmsg.URI, from config.Account) *refusal {
	if p.guarded && target.Scheme == "cid" { // RFC 5368
		return &refusal{Status: 403, Why: "a list of targets cannot be checked against what the transferor may dial"}
	}
	if !target.IsCall() {
		return nil
	}
	if safe := embedded(target); len(safe) != len(target.Headers()) {
		to := sipmsg.ParseAddress(refer.Get("Refer-To"))
		to.URI = target.WithHeaders(safe...).String()
		refer.Set("Refer-To", to.String())
	}
	if held, holder := p.replaced(target.Header("Replaces")); held.ok() {
		if p.guarded && from != routing.Anyone && held.Account != from && (!holder.ok() || !p.mayControl(from, holder.Account)) {
			return &refusal{Status: 403, Why: "only a party to a dialog may have it replaced"}
		}
		// A party writes its own Contact, so a number there is believed only of a trunk other than the sender.
		_, trunk := held.Account.Trunk()
		believed := !routing.MayBeNumber(target) || (trunk && held.Account != from)
		if aor := p.router.Canonical(target); believed && (aor == held.Party || aor == sipmsg.AOR(held.Target())) {
			return nil // it reaches someone who is in a call with the sender already
		}
	}
	if !p.router.MayReach(target, from, p.now) {
		return &refusal{Status: 403, Why: "a transfer may reach only what the transferor may dial"}
	}
	return nil
}

// referInside takes a REFER in a call.
func (p *Proxy) referInside(in *incoming, server *txn.Server, s, peer side) {
	target, why := p.checkRefer(in.Message, s.Account)
	if why == nil {
		why = p.permitRefer(in.Message, target, s.Account)
	}
	if why != nil {
		p.answer(server, why.Status, sipmsg.Warning(why.Why))
		return
	}
	if !asksForCall(in.Message, target) {
		p.relay(in, server, s, peer, "")
		return
	}
	relay := func() {
		if peer = p.peerOf(s); !peer.live() {
			p.answer(server, 481)
			return
		}
		id := ident.Transfer(peer.group.CallID, in.key())
		if n := len(peer.Referrals); n > 0 && peer.Referrals[n-1].Challenged(target) {
			id = peer.Referrals[n-1].Transfer // the same transfer, now with credentials
		}
		p.translateReplaces(in.Message)
		p.rewriteTarget(in.Message, peer)
		p.relay(in, server, s, peer, id)
		p.expect(peer, in.Message, id, false)
	}
	p.manage(in, server, s, s, relay)
}

// translateReplaces aims a Refer-To that names a spliced dialog at the dialog that the
// target really has, since the referred call may not come back through Baton.
func (p *Proxy) translateReplaces(refer *sipmsg.Message) {
	value := sipmsg.ParseAddress(refer.Get("Refer-To"))
	target, _ := sipmsg.ParseURI(value.URI)
	held, holder := p.replaced(target.Header("Replaces"))
	if !holder.ok() || !holder.Bridged {
		return
	}
	headers := slices.DeleteFunc(target.Headers(), func(h sipmsg.Header) bool { return strings.EqualFold(h.Name, "Replaces") })
	contact, _ := sipmsg.ParseURI(held.Target())
	value.URI = contact.WithHeaders(append(headers, sipmsg.Header{Name: "Replaces", Value: held.group.Dialog(held.Leg).Replaces()})...).String()
	refer.Set("Refer-To", value.String())
}

// relayHeld gives up waiting for a claim on a party's REFER, which must not be overtaken by its BYE.
func (p *Proxy) relayHeld(s side) {
	if !slices.ContainsFunc(s.Referrals, func(r *dialog.Referral) bool { return !r.Sent && r.Response == 0 }) {
		return
	}
	for _, o := range p.offers {
		if o.Transferor == s.ref() && o.forward != nil {
			p.withdraw(o)
			o.forward()
		}
	}
}

// manage offers a transfer to a workflow, and falls back on relay. s is where the REFER's subscription lives.
func (p *Proxy) manage(in *incoming, server *txn.Server, s, transferor side, relay func()) {
	peer := p.peerOf(transferor)
	cseq, _ := in.CSeq()
	relayedBefore := s.ID == transferor.ID && peer.Relaying(sipmsg.Refer, cseq) != nil && !peer.Bridged
	id := ident.Transfer(transferor.group.CallID, in.key())
	switch {
	case slices.ContainsFunc([]side{transferor, peer}, func(s side) bool { return s.Control.Transfer != "" && s.Control.Transfer != id }):
		p.answer(server, 491, sipmsg.Warning("the call is being transferred already"))
	case relayedBefore || p.cfg.Peer(transferor.Account).Refer == config.ReferRelay:
		relay()
	case !transferor.Confirmed() || !peer.Confirmed() || p.Journal.Spooling(): // a workflow could not act on it
		relay()
	default:
		o := p.newOffer(in, server, txn.Note{Account: transferor.Account, Party: transferor.Party}, s)
		o.Transferor, o.forward = transferor.ref(), relay
		p.offer(command.OfferTransfer, o, p.cfg.Transfers.Claim, func() {
			p.metrics.unclaimed.Inc()
			relay()
		})
	}
}

// referOutside takes a REFER that is in no call: a transfer by Target-Dialog (RFC
// 4538), remote control of one of Baton's users, or a request for someone else.
func (p *Proxy) referOutside(in *incoming, who txn.Note, ours bool) {
	target, why := p.checkRefer(in.Message, who.Account)
	transferor := p.targetDialogParty(in, who)
	transfer := why == nil && transferor.ok() && asksForCall(in.Message, target) && !strings.HasPrefix(target.User, "service.")
	control := ours && !transfer && (p.cfg.Peer(who.Account).Refer == config.ReferManage || in.Lists("Require", "remotecc") || !target.IsCall())
	if why == nil && !control {
		why = p.permitRefer(in.Message, target, who.Account)
	}
	if why == nil && p.guarded && ours && !transfer && !control {
		why = &refusal{Status: 403, Why: "a REFER outside a dialog needs a Target-Dialog that its sender is a party to"}
	}
	if why != nil {
		p.refuse(in, why.Status, sipmsg.Warning(why.Why))
		return
	}
	if in.ToTag() != "" { // in a subscription's dialog, which the notifier keeps
		p.offerControl(in, p.serve(in, who), who, side{})
		return
	}
	g := p.open(in.callID)
	server := p.serve(in, who)
	usage := p.find(g.CallID, in.FromTag(), "")
	switch {
	case transfer && usage.ok():
		p.manage(in, server, usage, transferor, func() {
			peer := p.peerOf(transferor)
			if !peer.live() {
				p.answer(server, 481)
				return
			}
			if peer.Bridged { // the recipient knows the call by other identifiers (RFC 4538 section 4)
				in.Set("Target-Dialog", peer.group.Dialog(peer.Leg).TargetDialog())
			}
			p.translateReplaces(in.Message)
			p.newFork(in, server, who).start(only(p.targetAt(peer)), nil)
		})
	case control:
		p.offerControl(in, server, who, usage)
	default:
		p.forward(in, server, who)
	}
}

// targetDialogParty returns the sender's own leg in the call that a Target-Dialog
// names, if the request is addressed to the other party.
func (p *Proxy) targetDialogParty(in *incoming, who txn.Note) side {
	id := sipmsg.ParseTargetDialog(in.Get("Target-Dialog"))
	uri, _ := sipmsg.ParseURI(in.URI)
	user, _ := p.router.Phones(uri, p.now)
	for _, id := range []sipmsg.DialogID{id.Reverse(), id} {
		s := p.find(id.CallID, id.LocalTag, id.RemoteTag)
		if !s.live() || s.Account != who.Account || s.Party != who.Party || s.Account == config.UserAccount(user) {
			continue
		}
		if p.peerOf(s).live() {
			return s
		}
	}
	return side{}
}

// rewriteTarget applies a trunk's refer_to_host to a Refer-To that is a telephone number.
func (p *Proxy) rewriteTarget(refer *sipmsg.Message, to side) {
	name, _ := to.Account.Trunk()
	trunk, value := p.cfg.Trunk(name), sipmsg.ParseAddress(refer.Get("Refer-To"))
	target, _ := sipmsg.ParseURI(value.URI)
	if trunk == nil || trunk.ReferToHost == "" || (target.Scheme != "tel" && (!strings.HasPrefix(target.User, "+") || !p.router.IsLocal(target))) {
		return
	}
	host, _ := sipmsg.ParseURI("sip:" + trunk.ReferToHost)
	target.Scheme, target.Host, target.Port = "sip", host.Host, host.Port
	value.URI = target.String()
	refer.Set("Refer-To", value.String())
}
