package dialog

import (
	"cmp"
	"time"

	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// message is a SIP message with its entry and the fields that every rule needs.
type message struct {
	*sipmsg.Message
	entry *siplog.Entry
	now   time.Time
	// sent is the message's own direction, and toParty that of its transaction's request.
	sent, toParty  bool
	fromTag, toTag string
	cseq           uint32
	method         string
}

func (g *Group) message(e *siplog.Entry, raw *sipmsg.Message) {
	m := &message{Message: raw, entry: e, now: e.Time, sent: e.Type == siplog.Sent, fromTag: raw.FromTag(), toTag: raw.ToTag()}
	m.cseq, m.method = raw.CSeq()
	m.toParty = m.sent == raw.IsRequest()
	switch {
	case m.Method == sipmsg.Cancel:
		g.cancel(m)
	case m.IsRequest() && m.toTag == "":
		g.initialRequest(m)
	case m.IsRequest():
		g.request(m)
	case m.method != sipmsg.Cancel && !g.initialResponse(m):
		g.response(m)
	}
}

// legOf returns the leg of the party that the message came from or went to.
func (g *Group) legOf(m *message) (*Call, *Leg) {
	if m.toParty {
		return g.Find(m.toTag, m.fromTag)
	}
	return g.Find(m.fromTag, m.toTag)
}

func (m *message) newRequest() *Request {
	r := &Request{Sent: m.sent, Method: m.Method, CSeq: m.cseq, Relayed: m.cseq, Cause: m.entry.Cause}
	if m.entry.Relayed != nil {
		r.Relayed = *m.entry.Relayed
	}
	if m.Method == sipmsg.Invite {
		r.Pending = &Pending{URI: m.URI, Via: m.List("Via")}
		if m.sent {
			r.Pending.Route = m.List("Route")
		}
	}
	return r
}

// request folds a request inside a dialog.
func (g *Group) request(m *message) {
	c, l := g.legOf(m)
	if l == nil {
		return
	}
	if m.Method == sipmsg.Ack {
		if r := l.Request(m.sent, sipmsg.Invite, m.cseq); r != nil && !r.Acked {
			r.Acked = true
			if g.describe(c, l, m.sent, m.SDP(), m.entry.Cause); r.Initial && m.sent {
				g.pack(c, l)
			}
		}
		return
	}
	if l.Request(m.sent, m.Method, m.cseq) != nil {
		return
	}
	r := m.newRequest()
	l.addRequest(r)
	if !m.sent && l.Flow != m.entry.Flow { // an equal one would undo pack
		l.Flow = m.entry.Flow // follow a party to its new connection
	}
	switch m.Method {
	case sipmsg.Invite, sipmsg.Update:
		r.Offer = m.SDP()
		r.Late = r.Offer == "" && m.Method == sipmsg.Invite
		if m.sent && r.Offer != "" {
			l.OfferedSDP, l.Rewritten = r.Offer, l.Rewritten || r.Cause != ""
		}
		g.refreshTarget(l, m)
	case sipmsg.Prack:
		g.describe(c, l, m.sent, m.SDP(), r.Cause)
	case sipmsg.Bye:
		reason := schemas.ReasonLocalBye
		if m.sent {
			reason = schemas.ReasonRemoteBye
		}
		g.terminate(c, l, reason, 0, m.now)
	case sipmsg.Refer:
		g.refer(c, l, m, r)
	case sipmsg.Notify:
		g.notify(l, m)
	case sipmsg.Subscribe:
		l.resubscribe(m)
	}
	l.stillAlive(m.now)
}

// response folds a response inside a dialog.
func (g *Group) response(m *message) {
	c, l := g.legOf(m)
	if l == nil {
		return
	}
	r := l.Request(m.toParty, m.method, m.cseq)
	if r == nil || r.Final() {
		return
	}
	if m.sent && m.Status >= 200 {
		r.Cause = m.entry.Cause
	}
	if r.Status = m.Status; !r.Final() {
		return
	}
	if m.method == sipmsg.Refer {
		g.referAnswered(l, r, m.Message, m.now)
	}
	if m.method == sipmsg.Notify && m.Status == 481 && r.Sent {
		if ended := l.findReferral(func(r *Referral) bool { return !r.Sent }); ended != nil {
			ended.Closed = true
		}
	}
	session := m.method == sipmsg.Invite || m.method == sipmsg.Update
	if session && sipmsg.IsSuccess(m.Status) && l.Live() {
		g.accept(c, l, r, m)
	}
	// A 481 to a NOTIFY or the like ends only that usage (RFC 5057 section 5.1).
	if m.Status == 481 && (session || m.method == sipmsg.Options) && l.Confirmed() {
		g.terminate(c, l, schemas.ReasonError, m.Status, m.now)
	}
	r.Offer, r.Pending = "", nil
}

// accept commits an offer and its answer. Hold is read from the accepted offer,
// since answers can be wrong, and a repeated description changes nothing.
func (g *Group) accept(c *Call, l *Leg, r *Request, m *message) {
	body, offer := m.SDP(), ""
	if !r.Sent {
		offer = r.Offer
	} else if r.Late && r.Cause == "" {
		offer = body
	}
	if offer != "" && offer != l.LocalSDP {
		if hold := sdp.IsHold(offer); hold != l.PhoneHold {
			l.PhoneHold = hold
			g.Revision++
		}
	}
	g.describe(c, l, r.Sent, r.Offer, r.Cause)
	g.describe(c, l, m.sent, body, m.entry.Cause)
	g.refreshTarget(l, m)
	l.refreshSession(m)
}

// describe puts a session description in force.
func (g *Group) describe(c *Call, l *Leg, sent bool, description, cause string) {
	if description == "" || !l.Live() {
		return
	}
	for _, other := range c.Legs { // a relayed description is kept once
		if other.LocalSDP == description {
			description = other.LocalSDP
		}
	}
	if sent {
		l.RemoteSDP, l.OfferedSDP, l.Rewritten = description, "", l.Rewritten || cause != ""
	} else {
		l.LocalSDP = description
	}
}

// refreshTarget takes a new Contact. The route set stays (RFC 3261 section 12.2).
func (g *Group) refreshTarget(l *Leg, m *message) {
	contact, field := m.First("Contact"), &l.Contact
	if m.sent {
		field = &l.RemoteContact
	} else {
		l.Features.learn(m.Message)
	}
	if contact != *field && sipmsg.ParseAddress(contact).URI != "" {
		*field = contact
		g.Revision++
	}
}

// cancel notes a CANCEL. The leg ends with the INVITE's final response, which may still be a 2xx.
func (g *Group) cancel(m *message) {
	branch := m.Via().Branch()
	for c, l := range g.Legs {
		r := l.Request(m.sent, sipmsg.Invite, m.cseq)
		if r == nil || r.Pending == nil || sipmsg.ParseVia(r.Pending.Via[0]).Branch() != branch {
			continue
		}
		r.Cancelled = true
		if r.Initial && !m.sent && !c.Dialled {
			c.End = cmp.Or(c.End, schemas.CallEnd{Reason: schemas.EndCancelled, By: l.Party})
		}
	}
}
