package proxy

import (
	"slices"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// inDialog takes a request that has a To tag. Its leg, and never its Route or
// Request-URI, says where it goes.
func (p *Proxy) inDialog(in *incoming) {
	p.takeRoute(in)
	if !p.checkForwardable(in) {
		return
	}
	if in.route != nil && (in.route.Transit || !in.route.Call) {
		p.relayUntouched(in)
		return
	}
	if !p.recovered(in) {
		return
	}
	s := p.find(in.callID, in.FromTag(), in.ToTag())
	if !s.ok() {
		p.relayUntouched(in)
		return
	}
	if (in.Method == sipmsg.Refer && !p.recoveredNamed(in)) || !p.isParty(in, s) {
		return
	}
	peer := p.peerOf(s)
	if in.Method == sipmsg.Ack {
		p.relayAck(in, s, peer)
		return
	}
	cseq, _ := in.CSeq()
	earlier := s.Request(false, in.Method, cseq)
	// Some phones send their BYE ahead of a final NOTIFY that they have already numbered.
	late := earlier == nil && cseq < s.ReceivedCSeq && peer.ok() && peer.Renumbered && in.Method != sipmsg.Notify
	if in.Method == sipmsg.Bye {
		p.relayHeld(s)
	}
	server := p.serve(in, txn.Note{})
	switch {
	case earlier != nil && earlier.Final() && earlier.Cause != "" && !negotiates(in.Message):
		p.answer(server, earlier.Status) // another run of the edge answered it
	case late: // renumbering would hide that from the peer (RFC 3261 section 12.2.2)
		p.answer(server, 500, sipmsg.Warning("the CSeq is lower than that of an earlier request"))
	case in.Method == sipmsg.Bye && (!passesBye(peer) || awaitsResult(peer, s)):
		p.answer(server, 200)
	case p.ownSubscription(in, server, s):
	case in.Method == sipmsg.Refer && s.call.Usage:
		p.offerControl(in, server, txn.Note{Account: s.Account, Party: s.Party}, s)
	case in.Method == sipmsg.Bye, peer.ok() && (in.Method == sipmsg.Notify || in.Method == sipmsg.Subscribe):
		p.relay(in, server, s, peer, "") // a subscription outlasts the call
	case !s.Live():
		p.answer(server, 481)
	case negotiates(in.Message) && earlier == nil && p.glares(s, peer):
		p.answer(server, 491)
	case !peer.live():
		p.answerParked(server, s)
	case in.Method == sipmsg.Refer:
		p.referInside(in, server, s, peer)
	default:
		p.relay(in, server, s, peer, "")
	}
}

func negotiates(req *sipmsg.Message) bool {
	return req.Method == sipmsg.Invite || (req.Method == sipmsg.Update && len(req.Body) > 0)
}

// passesBye reports whether a BYE goes on to the peer: not if a transfer still
// needs the peer, or it has gone already. A relayed BYE may be tried again.
func passesBye(peer side) bool {
	if !peer.ok() || peer.Live() {
		return peer.ok() && !peer.Control.Keep
	}
	last := peer.Request(true, sipmsg.Bye, peer.SentCSeq)
	return last != nil && last.Cause == "" && !sipmsg.IsSuccess(last.Status)
}

// awaitsResult reports whether a transferor is yet to be told the outcome of a REFER that
// the transferee has accepted. The transferee's BYE must not reach it ahead of that NOTIFY.
func awaitsResult(transferor, transferee side) bool {
	id := transferee.Control.Transfer
	return id != "" && transferor.Control.Transfer == id &&
		slices.ContainsFunc(transferor.Referrals, func(r *dialog.Referral) bool { return !r.Sent && r.Cause != "" && !r.Closed }) &&
		slices.ContainsFunc(transferee.Referrals, func(r *dialog.Referral) bool {
			return r.Sent && r.Transfer == id && r.Response < 300 && r.Status < 300
		})
}

// glares reports whether an offer crosses one of Baton's own (RFC 3261 section 14.2).
func (p *Proxy) glares(sides ...side) bool {
	for _, s := range sides {
		if !s.ok() {
			continue
		}
		if r := s.Request(true, sipmsg.Invite, s.SentCSeq); (p.busy[s.ID] && !p.yielding[s.ID]) || (r != nil && r.Cause != "" && !r.Final()) {
			return true
		}
	}
	return false
}

// answerParked answers for the missing peer of a party that a transfer keeps waiting.
func (p *Proxy) answerParked(server *txn.Server, s side) {
	req := server.Request
	switch req.Method {
	case sipmsg.Invite, sipmsg.Update:
		res := req.Response(200, "")
		res.Add("Contact", s.RemoteContact)
		if interval, _ := req.Token("Session-Expires"); interval != "" && req.Lists("Supported", "timer") {
			res.Add("Session-Expires", interval+";refresher=uac")
			res.Add("Require", "timer")
		}
		held := sdp.Limit(s.RemoteSDP, sdp.SendOnly)
		if offer := req.SDP(); offer != "" {
			res.SetSDP(sdp.Answer(held, offer, s.LastSDP()))
		} else if req.Method == sipmsg.Invite {
			res.SetSDP(sdp.Offer(held, s.LastSDP()))
		}
		server.Respond(res, own)
	case sipmsg.Options, sipmsg.Info, sipmsg.Prack:
		p.answer(server, 200)
	case sipmsg.Refer:
		p.answer(server, 491, sipmsg.Warning("the call is being transferred"))
	default:
		p.answer(server, 480, sipmsg.Warning("the call is being transferred"))
	}
}

// relayAck gives an ACK the number that its INVITE had on the peer's leg.
func (p *Proxy) relayAck(in *incoming, s, peer side) {
	cseq, _ := in.CSeq()
	var note txn.Note
	asked := s.Request(false, sipmsg.Invite, cseq)
	if asked != nil && asked.Acked {
		note.Role = siplog.Retransmission
	}
	p.log(in, note)
	if !peer.ok() || (asked != nil && asked.Cause != "") {
		return
	}
	sent := peer.Relaying(sipmsg.Invite, cseq)
	if (sent == nil && peer.Renumbered) || (sent != nil && sent.Status >= 300) {
		return
	}
	ack := p.translate(in.Message, s, peer)
	if sent != nil {
		ack.SetCSeq(sent.CSeq, sipmsg.Ack)
	}
	if sent == nil || !sent.Acked {
		p.shape(ack, peer, s, peer.LocalSDP)
	} else if len(ack.Body) > 0 && peer.RemoteSDP != "" {
		ack.SetSDP(peer.RemoteSDP)
	}
	if to, ok := p.reach(peer, ack); ok {
		p.pushVia(ack, to.Flow, "", sipmsg.Ack, in.First("Via"), ack.Get("CSeq"))
		p.send(ack, to, note)
	}
}
