package dialog

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// mostLegs bounds a call, however many tags its peers invent.
const mostLegs = 64

func (g *Group) callOf(fromTag string, cseq uint32) *Call {
	for _, c := range g.Calls {
		if c.FromTag == fromTag && c.CSeq == cseq {
			return c
		}
	}
	return nil
}

// initialRequest starts a call and its caller's leg, or a leg for one branch.
func (g *Group) initialRequest(m *message) {
	usage := m.Method == sipmsg.Refer && !m.sent
	if m.Method != sipmsg.Invite && !usage {
		return
	}
	r := m.newRequest()
	r.Initial = true
	from, to := sipmsg.ParseAddress(m.Get("From")), sipmsg.ParseAddress(m.Get("To"))
	c, branch := g.callOf(m.fromTag, r.Relayed), m.Via().Branch()
	if c == nil {
		c = &Call{
			ID: ident.Call(g.CallID, m.fromTag, r.Relayed), Usage: usage, FromTag: m.fromTag, CSeq: r.Relayed,
			From: sipmsg.AOR(from.URI), To: sipmsg.AOR(m.URI), Inviting: true, StartedAt: m.now,
		}
		g.Calls = append(g.Calls, c)
	} else if (!m.sent && !c.awaitsCaller()) || len(c.Legs) >= mostLegs || slices.ContainsFunc(c.Legs, func(l *Leg) bool { return l.Branch == branch }) {
		return
	}
	l := &Leg{
		State: schemas.LegTrying, Account: m.entry.Account, Device: m.entry.Device, Flow: m.entry.Flow,
		Branch: branch, URI: m.URI, Bridged: c.Dialled, Control: c.Control, Due: m.now.Add(ringing),
		ReferredBy: sipmsg.ParseAddress(m.Get("Referred-By")).URI,
	}
	if m.sent {
		l.ID, l.Direction = ident.Leg(c.ID, branch), schemas.Recipient
		l.Party, l.RemoteTag = cmp.Or(m.entry.Party, sipmsg.AOR(m.URI)), m.fromTag
		l.Local, l.Remote = to.String(), from.WithTag("").String()
		l.Recorded, l.NAT = len(m.List("Record-Route")), sentElsewhere(m)
		if value := m.Get("Replaces"); value != "" {
			l.Replaces = new(sipmsg.ParseReplaces(value))
		}
	} else {
		c.From = cmp.Or(m.entry.Party, c.From)
		l.ID, l.Direction = ident.Leg(c.ID), schemas.Initiator
		l.Party, l.LocalTag = c.From, m.fromTag
		l.Local, l.Remote = from.WithTag("").String(), to.String()
		l.Route, l.NAT = m.List("Record-Route"), !m.Via().Names(l.Flow.Remote)
	}
	if m.sent {
		c.Legs = append(c.Legs, l)
	} else {
		c.Legs = slices.Insert(c.Legs, 0, l)
	}
	if c.Inviting {
		c.Due = l.Due
	}
	l.addRequest(r)
	g.refreshTarget(l, m)
	offer := m.SDP()
	r.Late = offer == ""
	g.describe(c, l, m.sent, offer, r.Cause)
	if usage {
		g.refer(c, l, m, r)
	}
	g.Revision++
}

// awaitsCaller reports whether the caller's INVITE is yet to be folded. An entry
// that had to be stored again lands behind those that it caused.
func (c *Call) awaitsCaller() bool {
	return c.Inviting && !c.Dialled && !slices.ContainsFunc(c.Legs, func(l *Leg) bool { return l.Direction == schemas.Initiator })
}

// sentElsewhere reports whether a request went over a flow that its own next hop does not name.
func sentElsewhere(m *message) bool {
	next := m.URI
	if route := m.First("Route"); route != "" {
		next = sipmsg.ParseAddress(route).URI
	}
	u, _ := sipmsg.ParseURI(next)
	if addr, ok := u.Addr(); ok {
		return addr != m.entry.Flow.Remote
	}
	return strings.HasSuffix(u.Host, ".invalid")
}

// initialResponse folds a response to an initial request, and reports whether it was one.
func (g *Group) initialResponse(m *message) bool {
	c, forks := g.forksOf(m)
	if len(forks) == 0 {
		return false
	}
	switch {
	case c.Usage:
		g.usageAnswered(c, forks[0], m)
	case m.Status >= 300:
		seconds, _ := m.Number("Retry-After")
		c.RetryAfter = max(c.RetryAfter, seconds)
		for _, l := range forks {
			if l.Direction == schemas.Recipient && l.LocalTag == "" {
				l.LocalTag = m.toTag
			}
			g.reject(c, l, m.Status, m)
		}
	case m.Status >= 200 || (m.Status > 100 && m.toTag != ""):
		if l := g.fork(c, forks, m); l != nil {
			g.establish(c, l, forks, m)
		}
	case m.Status > 100 && forks[0].State == schemas.LegTrying:
		forks[0].State, forks[0].Status, c.Rang = schemas.LegProceeding, m.Status, true
		g.Revision++
	}
	if m.Status < 200 {
		for _, l := range forks {
			if r := l.Invite(); !r.Final() {
				r.Status, l.Due = m.Status, m.now.Add(ringing)
			}
		}
		if c.Inviting {
			c.Due = m.now.Add(ringing)
		}
	} else if (m.sent && !c.Dialled) || (c.Dialled && !m.sent && m.Status < 300) {
		c.finish(m.Status, m.now)
	}
	return true
}

// forksOf returns the legs that one initial transaction has made: one for each To tag.
func (g *Group) forksOf(m *message) (call *Call, forks []*Leg) {
	branch := ""
	if !m.sent {
		branch = m.Via().Branch()
	}
	for _, c := range g.Calls {
		for _, l := range c.Legs {
			r := l.Invite()
			if c.FromTag == m.fromTag && r != nil && r.Sent == m.toParty && r.CSeq == m.cseq && r.Method == m.method && (m.sent || l.Branch == branch) {
				call, forks = c, append(forks, l)
			}
		}
	}
	return call, forks
}

func (l *Leg) calleeTag() *string {
	if l.Direction == schemas.Recipient {
		return &l.LocalTag
	}
	return &l.RemoteTag
}

// fork returns the leg for a response's To tag. The first tag takes the leg that
// was trying, and each further one gets a leg of its own (RFC 4235 section 3.7.1).
// It returns nil if the response is a repeat, or comes too late to matter.
func (g *Group) fork(c *Call, forks []*Leg, m *message) *Leg {
	for _, l := range slices.Backward(forks) {
		tag, r := l.calleeTag(), l.Invite()
		if *tag == m.toTag && sipmsg.IsSuccess(r.Status) {
			return nil
		}
		if (*tag == m.toTag || *tag == "") && l.Live() && !r.Final() {
			*tag = m.toTag
			return l
		}
	}
	first := forks[0]
	if len(c.Legs) >= mostLegs || (m.Status < 200 && first.Invite().Final()) {
		return nil
	}
	r := *first.Invite()
	r.Status, r.Acked = 0, false
	l := &Leg{
		ID: ident.Leg(c.ID, first.ID, m.toTag, strconv.Itoa(len(forks))), Direction: first.Direction, State: schemas.LegTrying,
		Party: first.Party, Account: first.Account, Device: first.Device,
		LocalTag: first.LocalTag, RemoteTag: first.RemoteTag, Local: first.Local, Remote: first.Remote,
		Flow: first.Flow, NAT: first.NAT, Branch: first.Branch, URI: first.URI, Recorded: first.Recorded,
		Bridged: c.Dialled, Control: first.Control, ReferredBy: first.ReferredBy, Replaces: first.Replaces,
		Due: m.now.Add(ringing),
	}
	if l.Direction == schemas.Initiator {
		l.Contact, l.Route, l.Features, l.LocalSDP = first.Contact, first.Route, first.Features, first.LocalSDP
	} else {
		l.RemoteContact, l.RemoteSDP, l.Rewritten = first.RemoteContact, first.RemoteSDP, r.Cause != ""
	}
	*l.calleeTag() = m.toTag
	l.addRequest(&r)
	c.Legs = append(c.Legs, l)
	return l
}

// establish makes a leg early or confirmed.
func (g *Group) establish(c *Call, l *Leg, forks []*Leg, m *message) {
	if !m.sent {
		if l.Flow.Transport != m.entry.Flow.Transport { // a large INVITE fell back from TCP
			l.Flow = m.entry.Flow
		}
		// Those above the Record-Routes that we sent lie beyond the edge (RFC 3261 section 12.1.2).
		all := m.List("Record-Route")
		if l.Route = nil; len(all) > l.Recorded {
			l.Route = all[:len(all)-l.Recorded]
			slices.Reverse(l.Route)
		}
	}
	g.refreshTarget(l, m)
	g.describe(c, l, m.sent, m.SDP(), m.entry.Cause)
	if m.Status < 200 {
		if l.State != schemas.LegEarly {
			l.State, l.Status, c.Rang = schemas.LegEarly, m.Status, true
			g.Revision++
		}
		return
	}
	r := l.Invite()
	l.State, l.Status, r.Status, r.Pending = schemas.LegConfirmed, m.Status, m.Status, nil
	l.refreshSession(m)
	for _, other := range forks {
		if other != l {
			g.reject(c, other, 487, m)
		}
	}
	g.Revision++
}

// reject ends a leg whose INVITE did not succeed.
func (g *Group) reject(c *Call, l *Leg, status int, m *message) {
	r := l.Invite()
	if r.Final() {
		return
	}
	r.Status, r.Pending = status, nil
	reason := schemas.ReasonRejected
	switch status {
	case 487:
		reason = schemas.ReasonCancelled
	case 408:
		reason = schemas.ReasonTimeout
	}
	g.terminate(c, l, reason, status, m.now)
}

// usageAnswered keeps the dialog of a REFER only if Baton itself accepted it.
func (g *Group) usageAnswered(c *Call, l *Leg, m *message) {
	r := l.Invite()
	if m.Status < 200 || r.Final() {
		return
	}
	if m.Status >= 300 || m.entry.Cause == "" {
		g.Calls = slices.DeleteFunc(g.Calls, func(other *Call) bool { return other == c })
		return
	}
	r.Status, r.Cause, l.RemoteTag = m.Status, m.entry.Cause, m.toTag
	g.refreshTarget(l, m)
	g.referAnswered(l, r, m.Message, m.now)
	g.terminate(c, l, "", m.Status, m.now) // it is no call: the open referral alone keeps it
}
