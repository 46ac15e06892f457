package proxy

import (
	"cmp"
	"strconv"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// request starts a request to a leg's party, in the name of the other end.
func request(s side, method string) *sipmsg.Message {
	req := &sipmsg.Message{Method: method}
	req.Add("Max-Forwards", "70")
	address(req, s)
	if method != sipmsg.Ack && method != sipmsg.Bye && method != sipmsg.Info {
		// With Baton's own Contact, the party's later requests would be aimed at Baton.
		req.Add("Contact", cmp.Or(s.RemoteContact, ownContact(s.Flow)))
	}
	return req
}

// inject sends a request once for its cause, and passes the final status to done,
// which may be nil. If the log shows it sent and unanswered, it is sent again
// with the same number and branch, which to the party is a retransmission.
func (p *Proxy) inject(s side, req *sipmsg.Message, note txn.Note, done func(status int)) {
	cseq := s.SentCSeq + 1
	if earlier := s.Caused(note.Cause); earlier != nil && note.Cause != siplog.Local {
		if cseq = earlier.CSeq; earlier.Final() {
			if done != nil {
				done(earlier.Status)
			}
			return
		}
	}
	t := &legRequest{p: p, to: s, req: req, note: note}
	if done != nil {
		t.onResponse = func(res txn.Response) {
			if res.Status >= 200 && !res.Repeat {
				done(res.Status)
			}
		}
	}
	t.send(cseq)
}

// reinvite returns a re-INVITE with this offer, or with none. A party with a
// session timer is asked to refresh it from now on, since its peer may change.
func reinvite(s side, offer string) *sipmsg.Message {
	req := request(s, sipmsg.Invite)
	if s.SessionExpires > 0 && s.Features.Has(dialog.SupportsTimer) {
		req.Add("Supported", "timer")
		req.Add("Session-Expires", strconv.Itoa(s.SessionExpires)+";refresher=uas")
	}
	if offer != "" {
		req.SetSDP(offer)
	}
	return req
}

// acknowledge sends the ACK for a 2xx that no caller will acknowledge. An offer in
// the 2xx gets an answer that leads nowhere, so the ACK never waits for another party.
func (p *Proxy) acknowledge(s side, invite *dialog.Request) {
	ack := request(s, sipmsg.Ack)
	ack.SetCSeq(invite.CSeq, sipmsg.Ack)
	note := txn.Note{Cause: cmp.Or(invite.Cause, siplog.Local)}
	if invite.Acked {
		note.Role = siplog.Retransmission
	}
	if invite.Late && invite.Acked && s.RemoteSDP != "" {
		ack.SetSDP(s.RemoteSDP)
	} else if invite.Late && s.LocalSDP != "" {
		ack.SetSDP(sdp.Answer(sdp.BlackHole(s.LocalSDP), s.LocalSDP, s.LastSDP()))
	}
	if to, ok := p.reach(s, ack); ok {
		p.pushVia(ack, to.Flow, "", s.ID, ack.Get("CSeq"))
		p.send(ack, to, note)
	}
}

// hangUp sends BYE to a party that is in a call, or whose BYE was logged and perhaps never sent.
func (p *Proxy) hangUp(s side, cause string) {
	if s.Confirmed() || (cause != siplog.Local && s.Caused(cause) != nil) {
		p.inject(s, request(s, sipmsg.Bye), txn.Note{Cause: cause}, nil)
	}
}

func (p *Proxy) injectCommand(c *command.Command) command.Result {
	if m := c.Inject.Method; !sipmsg.IsToken(m) || m == sipmsg.Invite || m == sipmsg.Ack || m == sipmsg.Cancel {
		return refused(400, "this method cannot be injected")
	}
	return command.Result{Status: p.await(func(finish func(int)) {
		s := p.leg(c.Leg)
		if !s.ok() || (s.Caused(c.ID) == nil && (!s.Live() || s.LocalTag == "" || s.RemoteTag == "")) {
			finish(command.Gone)
			return
		}
		req := request(s, c.Inject.Method)
		req.AddAll(c.Inject.Headers)
		req.SetBody(c.Inject.ContentType, c.Inject.Body)
		p.inject(s, req, txn.Note{Cause: c.ID, Transfer: c.Transfer}, finish)
	})}
}
