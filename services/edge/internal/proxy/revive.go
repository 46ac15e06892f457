package proxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/edge/internal/referred"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// revive takes up the INVITEs of a recovered group that have no final response, and
// Baton's own requests. Other requests need nothing: their senders retransmit them.
func (p *Proxy) revive(g *group) {
	for _, c := range g.Calls {
		if p.reviveFork(g, c); c.Answerer() != nil {
			p.probeCall(g, c)
		}
		if c.Referred != nil && !c.Inviting && c.Status != 0 { // an edge without the call's state may have relayed its answer
			p.observe(&fork{group: g, call: c}, &sipmsg.Message{Status: c.Status})
		}
		for _, l := range c.Legs {
			for _, r := range l.Requests {
				if r.Sent && r.Pending != nil && !r.Initial {
					p.reviveReinvite(side{g, c, l}, r)
				} else if r.Sent && r.Cause != "" && !r.Final() && !r.Initial {
					p.after(resendDelay, func() { p.resend(side{g, c, l}, r) })
				}
			}
			if n := len(l.Referrals); n > 0 && l.Referrals[n-1].Sent && !l.Referrals[n-1].Settled && len(l.Referrals[n-1].Calls) == 0 {
				p.expectAgain(side{g, c, l}, l.Referrals[n-1])
			}
		}
	}
}

// resendDelay lets a command that is being repeated go first, since it has the whole request.
const resendDelay = time.Second

// resend repeats a request of Baton's own whose response may have gone to an edge
// that died. It has the same number and branch, so to the party it is a retransmission.
func (p *Proxy) resend(s side, r *dialog.Request) {
	if p.groups[s.group.CallID] != s.group || r.Final() || p.commands[r.Cause] != nil {
		return
	}
	req := request(s, r.Method)
	switch referral := s.Referral(true, r.CSeq); {
	case r.Method == sipmsg.Refer && referral != nil:
		req.Add("Refer-To", "<"+referral.To+">")
	case r.Method == sipmsg.Notify && r == lastNotify(s):
		asked := lastAsked(s)
		if asked == nil || asked.Notified < 200 { // the next one will do
			return
		}
		req = p.notify(s, asked, asked.Notified, "terminated;reason=noresource")
	case r.Method != sipmsg.Bye:
		return
	}
	(&legRequest{p: p, to: s, req: req, note: txn.Note{Cause: r.Cause}, challenged: true}).send(r.CSeq)
}

func lastNotify(s side) *dialog.Request {
	for _, r := range slices.Backward(s.Requests) {
		if r.Sent && r.Method == sipmsg.Notify {
			return r
		}
	}
	return nil
}

// lastAsked returns the party's latest REFER.
func lastAsked(s side) *dialog.Referral {
	for _, r := range slices.Backward(s.Referrals) {
		if !r.Sent {
			return r
		}
	}
	return nil
}

// expectAgain has an edge that started after a REFER was sent recognise its call. The others know of it, and of its mask.
func (p *Proxy) expectAgain(s side, r *dialog.Referral) {
	if sent := r.Expires.Add(-dialog.SubscriptionLife); sent.Before(p.started) {
		p.expected.Add(&referred.Expected{
			Referred: dialog.Referred{Leg: s.ref(), Referral: r.ID, Transfer: r.Transfer},
			Account:  s.Account, Party: s.Party, Source: s.Flow.Remote, To: r.To, Since: sent,
		})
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
		g.revived = f
	}
	if cancelled || f.finished {
		f.stop("")
	}
	f.advance()
}

// revivedInVain reports whether a fork was rebuilt from INVITEs that nobody has
// answered. They may never have left, so the caller's retransmission must start it anew.
func (g *group) revivedInVain(f *fork) bool {
	return g.revived == f && len(g.Calls) == 1 && !slices.ContainsFunc(f.branches, func(b *branch) bool { return b.client.Status() != 0 })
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
	if r.Status != 0 || r.Cancelled {
		t.client = p.reviveClient(s, r, t.response)
		return
	}
	req := skeleton(s, r)
	req.Add("Max-Forwards", "70")
	req.Add("Contact", s.RemoteContact)
	to, _ := p.over(s.Flow, s.NAT)
	t.client = &txn.Client{Request: req, To: to, Note: txn.Note{Account: s.Account, Relayed: &r.Relayed}, OnResponse: t.response}
	p.start(t.client, true)
}
