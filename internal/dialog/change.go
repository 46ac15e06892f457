package dialog

import (
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Change is something that the edge decided or saw, and that no SIP message
// shows. It names a leg or a call, and sets the fields that apply.
type Change struct {
	Leg string `json:"leg,omitempty"`
	// Peer connects the leg to another, or with the zero Ref to none.
	Peer     *Ref      `json:"peer,omitempty"`
	Hold     *bool     `json:"hold,omitempty"`
	Replaced *bool     `json:"replaced,omitempty"`
	Result   *Result   `json:"result,omitempty"`
	Observed *Observed `json:"observed,omitempty"`
	// Unanswered is a sent request that timed out or could not be delivered, or
	// an INVITE that Baton refused in the party's name.
	Unanswered *Unanswered `json:"unanswered,omitempty"`
	// Dead ends the leg because its party no longer answers.
	Dead bool `json:"dead,omitempty"`
	// HungUp says that the BYE which the party has just been sent stands for one of its own.
	HungUp bool `json:"hung_up,omitempty"`

	Call string `json:"call,omitempty"`
	// Dial starts a call that Baton places.
	Dial *Dial `json:"dial,omitempty"`
	// Detach lets the call ring on without its caller.
	Detach bool `json:"detach,omitempty"`
	// Failed is the final status of a dialled or detached call that nobody answered.
	Failed   int       `json:"failed,omitempty"`
	Referred *Referred `json:"referred,omitempty"`
	Masked   bool      `json:"masked,omitempty"`

	// Control applies to the leg, or to the call and its recipients. The zero Control lets go.
	Control *Control `json:"control,omitempty"`
}

// Observed is a response to a referred call.
type Observed struct {
	Referral uint32 `json:"referral"`
	// Call names the referred call by its caller's leg.
	Call       Ref `json:"call"`
	Status     int `json:"status"`
	RetryAfter int `json:"retry_after,omitempty"`
}

// Unanswered stands in for a response that never came.
type Unanswered struct {
	Method string `json:"method"`
	CSeq   uint32 `json:"cseq"`
	Status int    `json:"status"`
}

// Dial describes a call that Baton places.
type Dial struct {
	From    string `json:"from"`
	To      string `json:"to"`
	FromTag string `json:"from_tag"`
	CSeq    uint32 `json:"cseq"`
}

func (g *Group) change(ch *Change, now time.Time) {
	if d := ch.Dial; d != nil && g.callOf(d.FromTag, d.CSeq) == nil {
		g.Calls = append(g.Calls, &Call{
			ID: ident.Call(g.CallID, d.FromTag, d.CSeq), FromTag: d.FromTag, CSeq: d.CSeq, From: d.From, To: d.To,
			Inviting: true, Dialled: true, StartedAt: now, Due: now.Add(ringing),
		})
	}
	if c := g.Call(ch.Call); c != nil {
		c.change(ch, now)
	} else if c, l := g.Leg(ch.Leg); l != nil {
		g.changeLeg(c, l, ch, now)
	}
	g.Revision++
}

func (c *Call) change(ch *Change, now time.Time) {
	if ch.Control != nil {
		c.Control = *ch.Control
		c.touch(c.Control.Transfer)
	}
	if ch.Referred != nil {
		c.Referred = ch.Referred
		c.touch(c.Referred.Transfer)
	}
	c.Masked = c.Masked || ch.Masked
	if ch.Detach {
		c.Dialled, c.End = true, schemas.CallEnd{}
	}
	for _, l := range c.Legs {
		if l.Direction == schemas.Recipient {
			l.Bridged = l.Bridged || ch.Detach
			if ch.Control != nil {
				l.Control = c.Control
			}
		}
	}
	if ch.Failed != 0 {
		c.finish(ch.Failed, now)
	}
}

// touch lists a transfer on a call whose last event is still to come.
func (c *Call) touch(transfer string) {
	if _, isID := ident.PartitionOf(transfer); isID && c.EndedAt.IsZero() {
		c.Transfers = addOnce(c.Transfers, transfer)
	}
}

func (g *Group) changeLeg(c *Call, l *Leg, ch *Change, now time.Time) {
	if ch.Peer != nil {
		l.Bridged, l.Peer = true, *ch.Peer
	}
	if ch.Hold != nil {
		l.Hold = *ch.Hold
	}
	if ch.Replaced != nil {
		l.Replaced = *ch.Replaced
	}
	if ch.Control != nil {
		l.Control = *ch.Control
		c.touch(l.Control.Transfer)
	}
	if ch.Result != nil && l.Result(ch.Result.Command) == 0 {
		const kept = 16
		l.Results = append(l.Results[max(len(l.Results)-kept+1, 0):], *ch.Result)
	}
	if ch.Observed != nil {
		g.observe(l, ch.Observed, now)
	}
	if ch.Unanswered != nil {
		g.unanswered(c, l, ch.Unanswered, now)
	}
	if ch.HungUp && l.Reason == schemas.ReasonRemoteBye {
		l.Reason = schemas.ReasonLocalBye
		c.noteEnd(l, l.Reason)
	}
	if ch.Dead {
		g.terminate(c, l, schemas.ReasonTimeout, 0, now)
	}
}

func (g *Group) observe(l *Leg, o *Observed, now time.Time) {
	r := l.Referral(true, o.Referral)
	if r == nil || r.CallStatus >= 200 {
		return
	}
	if !slices.Contains(r.Calls, o.Call) && len(r.Calls) < keptReferrals {
		r.Calls = append(r.Calls, o.Call)
	}
	if t := g.Transfer(r.Transfer); t != nil && !t.Record.State.Ended() {
		t.Record.Calls = addOnce(t.Record.Calls, ident.CallOf(o.Call.Leg))
	}
	r.CallStatus, r.RetryAfter = o.Status, max(r.RetryAfter, o.RetryAfter)
	if MayBeRetried(o.Status) {
		r.CallStatus = 0
	}
	g.reconsider(l, r, now)
}

// MayBeRetried reports whether a phone is likely to answer a status with a new
// INVITE, so that it is not the outcome of a referred call.
func MayBeRetried(status int) bool {
	return status/100 == 3 || status == 401 || status == 407 || status == 422
}

// unanswered ends a leg only if its initial INVITE timed out: one missed request ends no call.
func (g *Group) unanswered(c *Call, l *Leg, u *Unanswered, now time.Time) {
	r := l.Request(true, u.Method, u.CSeq)
	if r == nil || r.Final() {
		return
	}
	r.Status, r.Offer, r.Pending = u.Status, "", nil
	if u.Method == sipmsg.Refer {
		g.referAnswered(l, r, nil, now)
	}
	if r.Initial {
		reason := schemas.ReasonRejected
		switch u.Status {
		case 408:
			reason = schemas.ReasonTimeout
		case 503:
			reason = schemas.ReasonError
		}
		g.terminate(c, l, reason, u.Status, now)
	}
}
