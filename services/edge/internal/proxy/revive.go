package proxy

import (
	"cmp"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// revive takes up the INVITEs of a recovered group that have no final response.
// Other requests need nothing: their senders retransmit them.
func (p *Proxy) revive(g *group) {
	for _, c := range g.Calls {
		p.reviveFork(g, c)
		for _, l := range c.Legs {
			for _, r := range l.Requests {
				if r.Sent && r.Pending != nil && !r.Initial {
					p.reviveReinvite(side{g, c, l}, r)
				}
			}
		}
	}
}

// skeleton rebuilds as much of a pending INVITE as its responses, CANCEL and ACK need.
func skeleton(s side, r *dialog.Request) *sipmsg.Message {
	req := &sipmsg.Message{Method: sipmsg.Invite, URI: r.Pending.URI}
	req.Set("Via", r.Pending.Via...)
	req.Set("Route", r.Pending.Route...)
	address(req, s)
	from, to := req.Get("From"), req.Get("To")
	if !r.Sent {
		from, to = to, from
		stampVia(req, s.Flow.Remote)
	}
	if r.Initial {
		to = sipmsg.ParseAddress(to).WithTag("").String()
	}
	req.Set("From", from)
	req.Set("To", to)
	req.SetCSeq(r.CSeq, sipmsg.Invite)
	if r.Offer != "" {
		req.SetSDP(r.Offer)
	}
	return req
}

func (p *Proxy) reviveServer(s side, r *dialog.Request) *txn.Server {
	from, _ := p.over(s.Flow, s.NAT)
	return p.txns.Serve(skeleton(s, r), from.Flow, "")
}

func (p *Proxy) reviveClient(s side, r *dialog.Request, onResponse func(txn.Response)) *txn.Client {
	to, _ := p.over(s.Flow, s.NAT)
	c := &txn.Client{
		Request: skeleton(s, r), To: to, Note: txn.Note{Account: s.Account}, OnResponse: onResponse,
		Timeout: p.cfg.SIP.ResponseTimeout, Ring: p.cfg.SIP.RingTimeout,
	}
	p.txns.Resume(c, r.Status, r.Cancelled)
	return c
}

// reviveFork rebuilds a ringing call's fork. Stages that had not started are lost.
func (p *Proxy) reviveFork(g *group, c *dialog.Call) {
	f := &fork{p: p, group: g, call: c, as: command.Operator, loop: ident.Hash(16, c.ID), finished: !c.Inviting}
	cancelled := false
	for _, l := range c.Legs {
		s, r := side{g, c, l}, l.Invite()
		if r == nil || r.Pending == nil {
			continue
		}
		if l.Direction == schemas.Initiator && f.server == nil {
			f.server, f.sender, cancelled = p.reviveServer(s, r), l.Account, r.Cancelled
			f.server.OnCancel = f.callerCancels
		} else if l.Direction == schemas.Recipient && f.branchOf(l) == nil {
			b := &branch{fork: f, target: routing.Target{Account: l.Account}, credentials: &sipmsg.Header{}, done: f.finished}
			b.client = p.reviveClient(s, r, b.response)
			f.branches = append(f.branches, b)
		}
		f.req = cmp.Or(f.req, skeleton(s, r))
	}
	if f.req == nil {
		return
	}
	if c.Inviting {
		f.carry(g, c)
	}
	if cancelled || f.finished {
		f.stop("")
	}
	f.advance()
}

func (f *fork) branchOf(l *dialog.Leg) *branch {
	for _, b := range f.branches {
		if b.owns(l) {
			return b
		}
	}
	return nil
}

func (p *Proxy) reviveReinvite(s side, r *dialog.Request) {
	t := &legRequest{p: p, to: s, challenged: true}
	if r.Cause != "" && r.Status == 0 { // it may have been stored and never sent
		t.req, t.note = reinvite(s, r.Offer), txn.Note{Cause: r.Cause}
		t.send(r.CSeq)
		return
	}
	if peer := p.peerOf(s); r.Cause == "" && peer.ok() {
		asked := peer.Request(false, sipmsg.Invite, r.Relayed)
		if asked == nil || asked.Pending == nil {
			return
		}
		server := p.reviveServer(peer, asked)
		server.OnCancel, t.onResponse = t.cancel, p.relayBack(server, peer, s)
	}
	t.client = p.reviveClient(s, r, t.response)
}
