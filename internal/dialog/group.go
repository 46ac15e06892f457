// Package dialog is the fold: call state as a pure function of the log. It has
// no clock, network or randomness. dialogs runs it over the log, and the edge
// over the same entries as it writes them.
//
// A leg is folded from the messages between the edge and that leg's party
// alone. So a request that Baton injects, renumbers or answers itself needs no
// special case: each party's leg holds what that party has seen.
//
// The JSON form of a Group is a stored format.
package dialog

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Group is the state of one Call-ID. It usually holds one call, but in the 2001
// transfer drafts a referred call keeps the Call-ID of the first.
type Group struct {
	CallID string `json:"call_id"`
	// Edge names the edge that last wrote for this Call-ID, and so carries it.
	Edge      string      `json:"edge,omitempty"`
	Calls     []*Call     `json:"calls,omitempty"`
	Transfers []*Transfer `json:"transfers,omitempty"`
	// Revision rises whenever a public record, or anything that a transfer waits for, may have changed.
	Revision uint64 `json:"revision"`
}

// Folds reports whether an entry can change a group.
func Folds(e *siplog.Entry) bool {
	return e.CallID != "" && e.Role == "" && (e.IsSIP() || e.Type == siplog.Change || e.Type == siplog.Step)
}

// Apply folds in one entry of the group's Call-ID. m is the entry's SIP message,
// or nil to have it parsed. An entry that makes no sense changes nothing.
func (g *Group) Apply(e *siplog.Entry, m *sipmsg.Message) {
	if !Folds(e) {
		return
	}
	carrier := siplog.EdgeOf(e.Source)
	switch e.Type {
	case siplog.Change:
		var change Change
		if json.Unmarshal(e.Data, &change) == nil {
			g.change(&change, e.Time)
		}
		if change.Observed != nil { // written by the edge that carries the referred call
			carrier = ""
		}
	case siplog.Step:
		var step Step
		if json.Unmarshal(e.Data, &step) == nil {
			g.step(&step, e.Time)
		}
	default:
		if m == nil {
			var err error
			if m, err = sipmsg.Parse(e.Data); err != nil {
				return
			}
		}
		g.message(e, m)
	}
	if carrier != "" && carrier != g.Edge {
		g.Edge = carrier
	}
	g.settle(e.Time)
}

// settle draws the conclusions that follow from several legs or referrals together.
func (g *Group) settle(now time.Time) {
	for _, c := range g.Calls {
		if c.EndedAt.IsZero() && !c.Inviting && !slices.ContainsFunc(c.Legs, (*Leg).Live) {
			c.EndedAt, c.Due = now, now.Add(linger)
			g.Revision++
		}
	}
	for _, t := range g.Transfers {
		g.followRelayed(t, now)
	}
}

// Empty reports whether the group holds nothing, and can be forgotten.
func (g *Group) Empty() bool { return len(g.Calls) == 0 && len(g.Transfers) == 0 }

// Call returns the call with this id, or nil.
func (g *Group) Call(id string) *Call {
	for _, c := range g.Calls {
		if c.ID == id {
			return c
		}
	}
	return nil
}

// Legs yields every leg with its call, the newest first.
func (g *Group) Legs(yield func(*Call, *Leg) bool) {
	for _, c := range slices.Backward(g.Calls) {
		for _, l := range slices.Backward(c.Legs) {
			if !yield(c, l) {
				return
			}
		}
	}
}

// Leg returns the leg with this id and its call, or nils.
func (g *Group) Leg(id string) (*Call, *Leg) {
	for c, l := range g.Legs {
		if l.ID == id {
			return c, l
		}
	}
	return nil, nil
}

// Find returns the leg whose party has these tags, a live one if there is one, or nils.
func (g *Group) Find(localTag, remoteTag string) (call *Call, leg *Leg) {
	for c, l := range g.Legs {
		if l.LocalTag == localTag && l.RemoteTag == remoteTag && (leg == nil || l.Live() && !leg.Live()) {
			call, leg = c, l
		}
	}
	return call, leg
}

// Ref returns how to find a leg of this group from elsewhere.
func (g *Group) Ref(l *Leg) Ref { return Ref{Leg: l.ID, CallID: g.CallID} }

// Peer returns the leg that l is connected to, or the zero Ref.
func (g *Group) Peer(c *Call, l *Leg) Ref {
	if l.Bridged {
		return l.Peer
	}
	var peer *Leg
	for _, other := range c.Legs {
		if other.Direction != l.Direction && other.LocalTag == l.RemoteTag && other.RemoteTag == l.LocalTag && (peer == nil || other.Live()) {
			peer = other
		}
	}
	if peer == nil || peer.Bridged {
		return Ref{}
	}
	return g.Ref(peer)
}

// Involved returns the ids of the workflows' transfers that may be waiting on this group.
func (g *Group) Involved() []string {
	var ids []string
	for _, t := range g.Transfers {
		if t.Record.Origin != schemas.FromRelay && !t.Record.State.Ended() {
			ids = append(ids, t.Record.ID)
		}
	}
	for _, c := range g.Calls {
		ids = addOnce(ids, c.Control.Transfer)
		for _, l := range c.Legs {
			ids = addOnce(ids, l.Control.Transfer)
		}
	}
	return ids
}

func addOnce(list []string, s string) []string {
	if s == "" || slices.Contains(list, s) {
		return list
	}
	return append(slices.Clip(list), s)
}
