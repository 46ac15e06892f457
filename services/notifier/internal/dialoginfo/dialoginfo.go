// Package dialoginfo writes the documents of the dialog event package (RFC 4235).
//
// Each document is the difference between what a watcher was last shown and what
// is true now. So changes that come faster than NOTIFYs fold into one, and a
// watcher ends on the true state whatever was missed on the way.
package dialoginfo

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
)

// ContentType is the media type of the documents.
const ContentType = "application/dialog-info+xml"

// Leg is a dialog of the watched party.
type Leg struct {
	schemas.Leg
	// Held says that the other party has this one on hold.
	Held bool
}

// Filter narrows a subscription to one dialog, or to those of one INVITE (RFC
// 4235 section 3.2). Empty fields match everything.
type Filter struct {
	CallID    string `json:"call_id,omitempty"`
	LocalTag  string `json:"local_tag,omitempty"`
	RemoteTag string `json:"remote_tag,omitempty"`
}

// Matches reports whether the leg is one of those asked for.
func (f Filter) Matches(l *Leg) bool {
	return cmp.Or(f.CallID, l.CallID) == l.CallID && cmp.Or(f.LocalTag, l.LocalTag) == l.LocalTag &&
		cmp.Or(f.RemoteTag, l.RemoteTag) == l.RemoteTag
}

// View is a watcher's position.
type View struct {
	Entity  string
	Version uint32
	// Full asks for the whole state, even if nothing has changed.
	Full bool
	// Shown holds a digest of each dialog that the watcher believes to be live, by id.
	Shown map[string]string
	// Room is the size that the body should keep to, or 0 for any.
	Room int
}

// Update is the next document for a watcher.
type Update struct {
	// Body is nil if there is nothing to say.
	Body  []byte
	Shown map[string]string
	// Postponed holds the ids of the legs whose change did not fit, and is left for the next document.
	Postponed []string
}

// mostDialogs keeps a document to a size that peers take over any transport. Further dialogs follow in the next.
const mostDialogs = 32

// idle stands in for no dialog at all, since some phones set a lamp only from a dialog element.
var idle = dialog{ID: "idle", State: state{Value: schemas.LegTerminated}}

// Detailed returns the next document for a watcher with rights. The legs are the
// live ones, and those whose end it has not been told.
func Detailed(v View, legs []Leg) Update {
	legs = ranked(legs, v.Shown)
	var dialogs []dialog
	digests := make([]string, len(legs))
	var told []int // indexes into legs
	for i := range legs {
		d := detailed(&legs[i])
		if d.State.Value != schemas.LegTerminated {
			digests[i] = ident.Hash(12, string(marshal("", d)))
		}
		if v.Full || digests[i] == "" || digests[i] != v.Shown[d.ID] {
			dialogs, told = append(dialogs, d), append(told, i)
		}
	}
	u, n := Update{Shown: map[string]string{}}, min(len(dialogs), mostDialogs)
	switch {
	case v.Full && n == 0:
		u.Body = v.write(true, idle)
	case v.Full:
		u.Body = v.fit(true, dialogs[:n])
	case n == 0:
		return Update{Shown: v.Shown}
	default:
		maps.Copy(u.Shown, v.Shown)
		u.Body, n = v.partial(&legs[0], dialogs[:n])
	}
	for _, i := range told[n:] {
		u.Postponed = append(u.Postponed, legs[i].ID)
	}
	for _, i := range told[:n] {
		if u.Shown[legs[i].ID] = digests[i]; digests[i] == "" {
			delete(u.Shown, legs[i].ID)
		}
	}
	return u
}

// partial writes as many of the changed dialogs as fit, and returns their number.
// The most important live dialog comes first even if it has not changed: many
// phones read one dialog, and would go dark when a losing fork ends.
func (v View) partial(first *Leg, changed []dialog) ([]byte, int) {
	var lead []dialog
	if first.ID != changed[0].ID {
		lead = []dialog{detailed(first)}
	}
	if body := v.write(false, slices.Concat(lead, changed)...); v.fits(body) {
		return body, len(changed)
	}
	if lead != nil {
		lead[0] = brief(first)
	}
	n := 1
	for n < len(changed) && v.fits(v.write(false, slices.Concat(lead, changed[:n+1])...)) {
		n++
	}
	return v.fit(false, slices.Concat(lead, changed[:n])), n
}

// fit leaves out the lesser details, but only if that is enough to make room.
func (v View) fit(full bool, dialogs []dialog) []byte {
	body := v.write(full, dialogs...)
	if !v.fits(body) {
		if smaller := v.write(full, lean(dialogs)...); v.fits(smaller) {
			return smaller
		}
	}
	return body
}

func (v View) fits(body []byte) bool { return v.Room == 0 || len(body) <= v.Room }

func (v View) write(full bool, dialogs ...dialog) []byte {
	doc := document{Version: v.Version, State: "partial", Entity: anyURI(v.Entity), Dialogs: dialogs}
	if full {
		doc.State = "full"
	}
	return marshal(`<?xml version="1.0"?>`+"\n", doc)
}

// Progress orders the states of a dialog, which never goes back (RFC 4235 section 3.7.1).
func Progress(s schemas.LegState) int {
	return slices.Index([]schemas.LegState{
		schemas.LegTrying, schemas.LegProceeding, schemas.LegEarly, schemas.LegConfirmed, schemas.LegTerminated,
	}, s)
}

// ranked returns the legs with the most important first. A dialog that was shown
// and is no longer known has ended unseen, and is added as terminated.
func ranked(legs []Leg, shown map[string]string) []Leg {
	legs = slices.Clone(legs)
	gone := maps.Clone(shown)
	for i := range legs {
		delete(gone, legs[i].ID)
	}
	for id := range gone {
		legs = append(legs, Leg{Leg: schemas.Leg{ID: id, State: schemas.LegTerminated}})
	}
	weight := func(l Leg) int {
		switch {
		case l.State == schemas.LegTerminated:
			return -1
		case l.State == schemas.LegConfirmed && !l.Holding:
			return Progress(l.State) + 1
		}
		return Progress(l.State)
	}
	slices.SortFunc(legs, func(a, b Leg) int { return cmp.Or(weight(b)-weight(a), cmp.Compare(a.ID, b.ID)) })
	return legs
}

// Coarse returns the next document for a watcher without rights, who learns only
// whether the party is busy (RFC 4235 section 3.7.2). It is always full state.
func Coarse(v View, legs []Leg) Update {
	busy := slices.ContainsFunc(legs, func(l Leg) bool { return l.State != schemas.LegTerminated })
	if !v.Full && busy == (len(v.Shown) > 0) {
		return Update{Shown: v.Shown}
	}
	d := idle
	if busy { // terminated is final, so each busy spell has an id of its own
		d = dialog{ID: "busy-" + strconv.FormatUint(uint64(v.Version), 10), State: state{Value: schemas.LegConfirmed}}
	}
	for id := range v.Shown {
		d.ID = id
	}
	u := Update{Body: v.write(true, d)}
	if busy {
		u.Shown = map[string]string{d.ID: "busy"}
	}
	return u
}
