package projection

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// Snapshot is what has changed since the last one. The saved form of a table is
// the latest Head and a queue of segments, each a run of JSON lines in which a
// later line for a Call-ID overrides an earlier one.
type Snapshot struct {
	Head json.RawMessage
	// Drop is how many of the oldest segments are no longer needed, and Segments are to be appended.
	Drop     int
	Segments [][]byte
}

// head is the state that belongs to no group.
type head struct {
	// Stored is as in eventlog.Position.
	Stored  int64              `json:"stored"`
	Sources map[string]*source `json:"sources"`
	Recent  recent             `json:"recent,omitempty"`
}

// line is a group, or the Call-ID of one that has been forgotten.
type line struct {
	Forget string `json:"forget,omitempty"`
	State  *state `json:"state,omitempty"`
}

// segment lists the Call-IDs of its lines.
type segment struct{ callIDs []string }

// book knows what the saved form holds.
type book struct {
	// changed holds the Call-IDs that need a new line, and whether they have an older one.
	changed  map[string]bool
	segments []*segment
	lines    int
}

func (b *book) change(s *state) {
	b.changed[s.Group.CallID] = b.changed[s.Group.CallID] || s.segment != nil
}

func (b *book) forget(s *state) {
	if b.change(s); !b.changed[s.Group.CallID] {
		delete(b.changed, s.Group.CallID)
	}
}

const segmentBytes = 512 << 10

// Snapshot returns the changes since the last snapshot, and takes them as saved.
// Its cost follows the number of groups that changed, not of those that there are.
func (t *Table) Snapshot() (Snapshot, error) {
	b := &t.book
	head, err := json.Marshal(t.head)
	if err != nil {
		return Snapshot{}, err
	}
	snapshot := Snapshot{Head: head, Drop: t.dropSegments()}
	var text bytes.Buffer
	var open *segment
	var failures []error
	encoder := json.NewEncoder(&text)
	for callID := range b.changed {
		l := line{State: t.groups[callID]}
		if l.State == nil {
			l.Forget = callID
		}
		if err := encoder.Encode(l); err != nil {
			failures = append(failures, fmt.Errorf("Call-ID %q: %w", callID, err))
			continue
		}
		if open == nil {
			open = &segment{}
			b.segments = append(b.segments, open)
		}
		open.callIDs, b.lines = append(open.callIDs, callID), b.lines+1
		if l.State != nil {
			l.State.segment = open
		}
		if text.Len() >= segmentBytes {
			snapshot.Segments, open = append(snapshot.Segments, bytes.Clone(text.Bytes())), nil
			text.Reset()
		}
	}
	if open != nil {
		snapshot.Segments = append(snapshot.Segments, text.Bytes())
	}
	b.changed = map[string]bool{}
	return snapshot, errors.Join(failures...)
}

// dropSegments keeps the saved form in proportion to the state. It drops the
// oldest segments, and marks what is still current in them to be written again.
// Since only the oldest go, no group outlasts the line that forgets it.
func (t *Table) dropSegments() (dropped int) {
	b := &t.book
	for budget := 128 + len(b.changed); len(b.segments) > 0 && budget > 0; dropped++ {
		oldest := b.segments[0]
		var current []*state
		for _, callID := range oldest.callIDs {
			if s := t.groups[callID]; s != nil && s.segment == oldest {
				current = append(current, s)
			}
		}
		if len(current) > 0 && b.lines <= 3*len(t.groups)+64 && len(b.segments) <= 16+len(t.groups)/32 {
			break
		}
		for _, s := range current {
			b.change(s)
		}
		b.segments, b.lines, budget = b.segments[1:], b.lines-len(oldest.callIDs), budget-len(current)
	}
	return dropped
}

// Unsave makes the next snapshot a whole one, for when the saved form has been lost.
func (t *Table) Unsave() {
	t.book = book{changed: make(map[string]bool, len(t.groups))}
	for _, s := range t.groups {
		s.segment = nil
		t.book.change(s)
	}
}

// Restore returns the table whose saved form is this head and these segments.
func Restore(partition int, head json.RawMessage, segments [][]byte) (*Table, error) {
	t := New(partition)
	if err := json.Unmarshal(head, &t.head); err != nil {
		return nil, fmt.Errorf("head: %w", err)
	}
	for i, text := range segments {
		if err := t.restore(text); err != nil {
			return nil, fmt.Errorf("segment %d: %w", i, err)
		}
	}
	for _, s := range t.groups {
		t.file(s)
		t.schedule(s)
	}
	return t, nil
}

func (t *Table) restore(text []byte) error {
	open := &segment{}
	for raw := range bytes.Lines(text) {
		var l line
		if err := json.Unmarshal(raw, &l); err != nil {
			return err
		}
		if l.State == nil || l.State.Group == nil {
			delete(t.groups, l.Forget)
			open.callIDs = append(open.callIDs, l.Forget)
			continue
		}
		l.State.segment, t.groups[l.State.Group.CallID] = open, l.State
		open.callIDs = append(open.callIDs, l.State.Group.CallID)
	}
	t.book.segments, t.book.lines = append(t.book.segments, open), t.book.lines+len(open.callIDs)
	return nil
}
