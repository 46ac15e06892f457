// Package projection runs the fold over one partition of the log, and derives
// its events. Like the fold it has no clock, network or randomness: the same
// entries give the same state and the same events.
package projection

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Table is the state of one partition. It is not safe for concurrent use.
type Table struct {
	partition int
	head      head
	// groups is keyed by Call-ID, and ids by the ids of calls and transfers.
	groups, ids map[string]*state
	// transferring holds the groups with a transfer that has not ended.
	transferring map[*state]struct{}
	liveCalls    int
	// urgent holds the groups whose timers can cause events, and lazy those that only wait to be forgotten.
	urgent, lazy timers
	book         book

	memo sipmsg.Memo
	at   eventlog.Position
	out  Output
}

// Output is what one entry caused. It is valid until the next call to Apply.
type Output struct {
	Events []Event
	// Notices holds, for each group that changed, the transfers that may be waiting on it.
	Notices [][]string
	// Duplicate is true if the entry had been folded before.
	Duplicate bool
	// Skipped counts the entries of its source that should have come before it and have not.
	Skipped uint64
	// Faults holds the panics of the fold. Each is confined to one Call-ID.
	Faults []error
}

// New returns the state of a partition before its first entry.
func New(partition int) *Table {
	return &Table{
		partition: partition, head: head{Sources: map[string]*source{}},
		groups: map[string]*state{}, ids: map[string]*state{}, transferring: map[*state]struct{}{},
		book: book{changed: map[string]bool{}},
	}
}

// Apply folds in the partition's next entry, which has this sequence in the log
// and was stored at this time, in nanoseconds.
func (t *Table) Apply(e *siplog.Entry, sequence uint64, stored int64) *Output {
	clear(t.out.Events)
	t.out = Output{Events: t.out.Events[:0]}
	t.head.Stored = max(t.head.Stored, stored)
	t.at = eventlog.Position{Stored: t.head.Stored, Entry: sequence}
	switch {
	case e.Type == siplog.Tick:
		t.tick(e.Time)
	case !t.admit(e):
		t.out.Duplicate = true
	case e.Type == siplog.Gap:
		t.gap(e)
	default:
		t.fold(e)
		if e.Type == siplog.Action {
			t.action(e)
		}
	}
	return &t.out
}

func (t *Table) fold(e *siplog.Entry) {
	s, folds := t.groups[e.CallID], dialog.Folds(e)
	if !folds && (s == nil || s.FlushAt.IsZero() || e.Seq == 0) {
		return
	}
	known := s != nil
	if !known {
		s = &state{Group: &dialog.Group{CallID: strings.Clone(e.CallID)}} // or it would hold on to all the entry's headers
	}
	if folds {
		t.guard(s, func() { t.feed(s.Group, e) })
	}
	if !known {
		if s.Group.Empty() {
			return
		}
		t.groups[s.Group.CallID] = s
	}
	t.update(s, func() {
		// What another service writes may land inside a step of the edge's, and does not end it.
		if t.enrol(s); !e.More && (e.Seq != 0 || s.FlushAt.IsZero()) {
			t.finishStep(s, e.Time)
		} else if s.FlushAt.IsZero() && s.Revision != s.Group.Revision {
			s.FlushAt = e.Time.Add(stepTime)
		}
	})
}

// feed is Group.Apply with a parser that remembers, since a partition's messages come call by call.
func (t *Table) feed(g *dialog.Group, e *siplog.Entry) {
	if e = asText(e); !e.IsSIP() {
		g.Apply(e, nil)
	} else if m, err := t.memo.Parse(e.Data); err == nil {
		g.Apply(e, m)
	}
}

// asText replaces the bytes of a message that are not UTF-8, one for one. A
// checkpoint is JSON and could not keep them, so a restart would change the state.
func asText(e *siplog.Entry) *siplog.Entry {
	if utf8.Valid(e.Data) {
		return e
	}
	text := *e
	text.Data = bytes.Clone(e.Data)
	for rest := text.Data; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		if r == utf8.RuneError && size == 1 {
			rest[0] = '?'
		}
		rest = rest[size:]
	}
	return &text
}

// update changes a group and files it anew. A group that cannot be is dropped.
func (t *Table) update(s *state, change func()) {
	ok := t.guard(s, func() {
		change()
		t.schedule(s)
	})
	if !ok || s.Group.Empty() {
		t.forget(s)
	} else {
		t.book.change(s)
	}
}

func (t *Table) guard(s *state, f func()) (ok bool) {
	defer func() {
		if fault := recover(); fault != nil {
			t.out.Faults = append(t.out.Faults, fmt.Errorf("Call-ID %q at entry %d: %v", s.Group.CallID, t.at.Entry, fault))
		}
	}()
	f()
	return true
}

func (t *Table) forget(s *state) {
	t.unschedule(s)
	t.unfile(s)
	delete(t.groups, s.Group.CallID)
	t.book.forget(s)
}

// file enters a group's calls and transfers in the look-ups, and unfile takes them out.
func (t *Table) file(s *state) {
	for i := range s.Published {
		t.ids[s.Published[i].ID] = s
	}
	t.count(s, +1)
}

func (t *Table) unfile(s *state) {
	for i := range s.Published {
		delete(t.ids, s.Published[i].ID)
	}
	t.count(s, -1)
}

// count adds what is live in a group to the table's totals, or takes it out.
func (t *Table) count(s *state, sign int) {
	delete(t.transferring, s)
	for i := range s.Published {
		if p := &s.Published[i]; p.live() && p.isCall() {
			t.liveCalls += sign
		} else if p.live() && sign > 0 {
			t.transferring[s] = struct{}{}
		}
	}
}

// Stored returns the latest time at which any entry that has been applied was stored.
func (t *Table) Stored() int64 { return t.head.Stored }

// Groups yields every group, in no order.
func (t *Table) Groups(yield func(*dialog.Group) bool) {
	for _, s := range t.groups {
		if !yield(s.Group) {
			return
		}
	}
}

// Group returns the group of a Call-ID, or nil. Like all that the table returns, it must not be changed.
func (t *Table) Group(callID string) *dialog.Group {
	if s := t.groups[callID]; s != nil {
		return s.Group
	}
	return nil
}

// Find returns the group of a call or a transfer, or nil, and whether its last event has been derived.
func (t *Table) Find(id string) (g *dialog.Group, ended bool) {
	if s := t.ids[id]; s != nil {
		return s.Group, s.published(id).Ended
	}
	return nil, false
}

// LiveCalls yields the calls that have had their first event and not their last, in no order.
func (t *Table) LiveCalls(yield func(*dialog.Group, *dialog.Call) bool) {
	for _, s := range t.urgent {
		for _, c := range s.Group.Calls {
			if p := s.published(c.ID); p != nil && p.live() && !yield(s.Group, c) {
				return
			}
		}
	}
}

// LiveCallCount returns how many calls LiveCalls yields.
func (t *Table) LiveCallCount() int { return t.liveCalls }

// LiveTransfers yields the transfers that have had their first event and not their last, in no order.
func (t *Table) LiveTransfers(yield func(*dialog.Transfer) bool) {
	for s := range t.transferring {
		for _, transfer := range s.Group.Transfers {
			if p := s.published(transfer.Record.ID); p != nil && p.live() && !yield(transfer) {
				return
			}
		}
	}
}
