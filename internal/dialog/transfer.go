package dialog

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Transfer is the record of a transfer, kept with the transferor's call.
// Whatever Record points to is replaced and never changed, so a copy stays true.
type Transfer struct {
	Record schemas.Transfer `json:"record"`
	// Step is the number of the workflow's latest step, and Watch what it waits for.
	Step  int             `json:"step,omitempty"`
	Watch json.RawMessage `json:"watch,omitempty"`
	// Transferee and Referral name the REFER of a relayed transfer.
	Transferee string `json:"transferee,omitempty"`
	Referral   uint32 `json:"referral,omitempty"`

	StuckAt time.Time `json:"stuck_at,omitzero"`
	// Due is when a running transfer is given up, or an ended one is forgotten.
	Due time.Time `json:"due"`
}

// Step is what a workflow writes to the log.
type Step struct {
	// N rises with each step, so a repeat is harmless.
	N int `json:"n"`
	// Text says what happened, for people.
	Text   string           `json:"text"`
	Record schemas.Transfer `json:"record"`
	// Watch is the workflow's own note of what it waits for. The fold does not read it.
	Watch json.RawMessage `json:"watch,omitempty"`
	// StuckAt is when the wait overstays. The fold marks that, so it shows even if no worker is running.
	StuckAt  time.Time `json:"stuck_at,omitzero"`
	Deadline time.Time `json:"deadline"`
}

// Transfer returns the transfer with this id, or nil.
func (g *Group) Transfer(id string) *Transfer {
	if i := slices.IndexFunc(g.Transfers, func(t *Transfer) bool { return t.Record.ID == id }); i >= 0 {
		return g.Transfers[i]
	}
	return nil
}

func (g *Group) step(s *Step, now time.Time) {
	t := g.Transfer(s.Record.ID)
	switch {
	case t == nil && s.N == 1:
		t = &Transfer{}
		g.Transfers = append(g.Transfers, t)
	case t == nil, t.Record.State.Ended(), s.N <= t.Step && !s.Record.State.Ended():
		return
	}
	stillStuck := t.Record.Stuck && t.Record.Waiting != nil && s.Record.Waiting != nil && t.Record.Waiting.Since.Equal(s.Record.Waiting.Since)
	for _, call := range t.Record.Calls { // the fold sees a referred call before the workflow does
		s.Record.Calls = addOnce(s.Record.Calls, call)
	}
	t.Record, t.Step, t.Watch, t.StuckAt, t.Due = s.Record, s.N, s.Watch, s.StuckAt, s.Deadline.Add(abandoned)
	t.Record.Stuck = t.Record.Stuck || stillStuck
	if t.Record.State.Ended() {
		t.end(t.Record.State, t.Record.Status, t.Record.Reason, now)
	}
	g.Revision++
}

func (t *Transfer) end(state schemas.TransferState, status int, reason string, now time.Time) {
	r := &t.Record
	r.State, r.Status, r.Reason, r.Stuck, r.Waiting, r.EndedAt = state, status, reason, false, nil, now
	t.Watch, t.StuckAt, t.Due = nil, time.Time{}, now.Add(linger)
}

// tickTransfer fires a transfer's timers, and reports whether to forget it.
func (g *Group) tickTransfer(t *Transfer, now time.Time) bool {
	if passed(t.StuckAt, now) {
		t.Record.Stuck, t.StuckAt = true, time.Time{}
		g.Revision++
	}
	if !passed(t.Due, now) {
		return false
	}
	if t.Record.State.Ended() {
		return true
	}
	t.end(schemas.TransferUnknown, 0, "it was an hour past its deadline with no word of a result", now)
	g.Revision++
	return false
}

// startRelayed opens a record for a REFER that one phone sent another. l is the transferee's leg.
func (g *Group) startRelayed(c *Call, l *Leg, r *Referral, now time.Time) {
	if t := g.Transfer(r.Transfer); t != nil {
		t.Referral = r.ID // the edge has answered a challenge
		return
	}
	record := schemas.Transfer{
		ID: r.Transfer, Kind: schemas.Blind, State: schemas.TransferRunning, Origin: schemas.FromRelay,
		Leg: g.Peer(c, l).Leg, Transferor: sipmsg.AOR(sipmsg.ParseAddress(l.Remote).URI), Transferee: l.Party, Target: sipmsg.AOR(r.To),
		Attempts: []schemas.Attempt{{Method: schemas.MethodRefer, To: sipmsg.WithoutPassword(r.To), StartedAt: now}},
		Waiting:  &schemas.Waiting{For: Name(l.Party) + "'s final NOTIFY", Since: now},
		Calls:    []string{c.ID}, StartedAt: now,
	}
	if _, transferor := g.Leg(record.Leg); transferor != nil {
		record.Transferor = transferor.Party
	}
	if target, _ := sipmsg.ParseURI(r.To); target.Header("Replaces") != "" {
		record.Kind = schemas.Attended
	}
	c.touch(record.ID)
	g.Transfers = append(g.Transfers, &Transfer{
		Record: record, Transferee: l.ID, Referral: r.ID, StuckAt: now.Add(relayedStuck), Due: now.Add(ringing + abandoned),
	})
	g.Revision++
}

// followRelayed brings a relayed transfer's record up to date with its referral.
func (g *Group) followRelayed(t *Transfer, now time.Time) {
	if t.Record.Origin != schemas.FromRelay || t.Record.State.Ended() {
		return
	}
	r := &Referral{Settled: true}
	if _, l := g.Leg(t.Transferee); l != nil && l.Referral(true, t.Referral) != nil {
		r = l.Referral(true, t.Referral)
	}
	if !r.Settled {
		return
	}
	t.Record.Attempts = slices.Clone(t.Record.Attempts)
	t.Record.Attempts[0].Status = r.Status
	switch {
	case r.Status == 0:
		t.end(schemas.TransferUnknown, 0, Name(t.Record.Transferee)+" never reported a result", now)
	case sipmsg.IsSuccess(r.Status):
		t.end(schemas.TransferSucceeded, r.Status, "", now)
	default:
		t.end(schemas.TransferFailed, r.Status, sipmsg.StatusText(r.Status), now)
	}
	g.Revision++
}

// Name returns what to call a party in a sentence: its user or number.
func Name(party string) string {
	if u, err := sipmsg.ParseURI(party); err == nil && u.User != "" {
		return u.Username()
	}
	return party
}
