package dialog

import (
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Call is what one initial INVITE set up.
type Call struct {
	ID string `json:"id"`
	// Usage marks the dialog of a REFER that Baton accepted outside any call. It
	// has one leg, which carries the NOTIFYs, and no public record.
	Usage bool `json:"usage,omitempty"`
	// FromTag and CSeq are those of the initial request.
	FromTag string `json:"from_tag"`
	CSeq    uint32 `json:"cseq"`
	From    string `json:"from"`
	To      string `json:"to"`
	Legs    []*Leg `json:"legs,omitempty"`

	// Inviting is true until the INVITE has its final response, which is Status.
	Inviting bool `json:"inviting,omitempty"`
	Rang     bool `json:"rang,omitempty"`
	Status   int  `json:"status,omitempty"`
	// RetryAfter is the longest wait, in seconds, that a refusal asked for.
	RetryAfter int `json:"retry_after,omitempty"`
	// Dialled is true if no caller waits for the answer, because Baton placed the
	// call or kept it ringing for a transfer. The edge then sends the ACK.
	Dialled bool `json:"dialled,omitempty"`
	// Masked hides the caller from those that it rings.
	Masked bool `json:"masked,omitempty"`
	// Control passes to each leg that the call gains.
	Control Control `json:"control,omitzero"`
	// Referred names the REFER that caused this call.
	Referred  *Referred `json:"referred,omitempty"`
	Transfers []string  `json:"transfers,omitempty"`

	StartedAt  time.Time       `json:"started_at"`
	AnsweredAt time.Time       `json:"answered_at,omitzero"`
	EndedAt    time.Time       `json:"ended_at,omitzero"`
	End        schemas.CallEnd `json:"end,omitzero"`
	// Due is when an inviting call times out, or an ended one is forgotten.
	Due time.Time `json:"due,omitzero"`
}

// Answerer returns the recipient leg that is confirmed, or nil.
func (c *Call) Answerer() *Leg {
	for _, l := range c.Legs {
		if l.Direction == schemas.Recipient && l.State == schemas.LegConfirmed {
			return l
		}
	}
	return nil
}

// Record returns the public form of one of the group's calls. It shares nothing that changes.
func (g *Group) Record(c *Call) schemas.Call {
	record := schemas.Call{
		ID: c.ID, CallID: g.CallID, State: schemas.CallRinging, From: c.From, To: c.To,
		Legs: make([]schemas.Leg, len(c.Legs)), Transfers: append([]string{}, c.Transfers...),
		StartedAt: c.StartedAt, AnsweredAt: c.AnsweredAt, EndedAt: c.EndedAt,
	}
	if !c.EndedAt.IsZero() {
		end := c.End
		if end.Status = c.Status; end.Reason == "" {
			end.Reason = schemas.EndError
		}
		record.State, record.End = schemas.CallEnded, &end
	} else if !c.AnsweredAt.IsZero() {
		record.State = schemas.CallAnswered
	}
	for i, l := range c.Legs {
		remote := sipmsg.ParseAddress(l.Remote)
		record.Legs[i] = schemas.Leg{
			ID: l.ID, Party: l.Party, CallID: g.CallID, LocalTag: l.LocalTag, RemoteTag: l.RemoteTag,
			Direction: l.Direction, State: l.State, Reason: l.Reason, Status: l.Status,
			Holding: l.Holding(), Peer: g.Peer(c, l).Leg,
			Contact: l.Target(), Device: l.Device,
			Remote: sipmsg.AOR(remote.URI), RemoteName: remote.Name(), RemoteContact: sipmsg.ParseAddress(l.RemoteContact).URI,
			ReferredBy: l.ReferredBy, Replaces: (*schemas.DialogID)(l.Replaces),
		}
	}
	return record
}

// finish records the final response to the initial INVITE.
func (c *Call) finish(status int, now time.Time) {
	if !c.Inviting {
		return
	}
	c.Inviting, c.Status, c.Due = false, status, time.Time{}
	switch {
	case sipmsg.IsSuccess(status):
		c.AnsweredAt, c.End = now, schemas.CallEnd{}
	case c.End.Reason == schemas.EndCancelled: // the caller's CANCEL, whatever answered it
	case status == 487:
		c.End.Reason = schemas.EndCancelled
	case status == 408:
		c.End.Reason = schemas.EndTimeout
	default:
		c.End.Reason = schemas.EndRejected
	}
}
