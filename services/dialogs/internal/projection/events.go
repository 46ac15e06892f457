package projection

import (
	"bytes"
	"encoding/json"
	"hash/crc32"
	"slices"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

// Event is a derived event. On the last one of a call or a transfer, Call or Transfer is its record.
type Event struct {
	eventlog.Event
	Call     *schemas.Call
	Transfer *schemas.Transfer
}

// state is a group with what its events have said of it. Its JSON form is a stored format.
type state struct {
	Group *dialog.Group `json:"group"`
	// Revision is the group's when events were last derived.
	Revision  uint64      `json:"revision"`
	Published []published `json:"published,omitempty"`
	// FlushAt is set during a step, and is when to stop waiting for the rest of it.
	FlushAt time.Time `json:"flush_at,omitzero"`

	due     time.Time
	heap    *timers
	slot    int
	segment *segment
}

// published is what the events of one call or transfer have said so far.
type published struct {
	ID string `json:"id"`
	// Events is how many there were, and Digest sums up the data of the last.
	Events uint64 `json:"events,omitempty"`
	Digest uint32 `json:"digest,omitempty"`
	Ended  bool   `json:"ended,omitempty"`

	Rang     bool `json:"rang,omitempty"`
	Answered bool `json:"answered,omitempty"`
	// Holding lists legs.
	Holding []string `json:"holding,omitempty"`

	Consulting bool `json:"consulting,omitempty"`
	Attempts   int  `json:"attempts,omitempty"`
	Stuck      bool `json:"stuck,omitempty"`
}

func (p *published) isCall() bool { return p.ID[0] == 'c' }
func (p *published) live() bool   { return p.Events > 0 && !p.Ended }

func (s *state) published(id string) *published {
	for i := range s.Published {
		if s.Published[i].ID == id {
			return &s.Published[i]
		}
	}
	return nil
}

// enrol makes Published list just the calls and transfers that the group has.
func (t *Table) enrol(s *state) {
	g := s.Group
	gone := func(p published) bool { return g.Call(p.ID) == nil && g.Transfer(p.ID) == nil }
	if len(s.Published) == len(g.Calls)+len(g.Transfers) && !slices.ContainsFunc(s.Published, gone) {
		return
	}
	t.unfile(s)
	defer t.file(s)
	s.Published = slices.DeleteFunc(s.Published, gone)
	add := func(id string) {
		if id != "" && s.published(id) == nil {
			s.Published = append(s.Published, published{ID: id})
		}
	}
	for _, c := range g.Calls {
		add(c.ID)
	}
	for _, transfer := range g.Transfers {
		add(transfer.Record.ID)
	}
}

// finishStep derives the events of all that has changed since the last step.
func (t *Table) finishStep(s *state, now time.Time) {
	g := s.Group
	if s.FlushAt = (time.Time{}); s.Revision == g.Revision {
		return
	}
	s.Revision = g.Revision
	t.count(s, -1)
	defer t.count(s, +1)
	for _, c := range g.Calls {
		if p := s.published(c.ID); !c.Usage && !p.Ended {
			t.callEvents(p, g.Record(c), c.Rang, now)
		}
	}
	for _, transfer := range g.Transfers {
		if p := s.published(transfer.Record.ID); p != nil && !p.Ended {
			t.transferEvents(p, transfer.Record, now)
		}
	}
	if waiting := g.Involved(); len(waiting) > 0 {
		t.out.Notices = append(t.out.Notices, waiting)
	}
}

// series emits the events that one change to one record causes. All carry the record as it is now.
type series struct {
	table   *Table
	of      *published
	event   eventlog.Event
	changed bool
}

func (t *Table) series(p *published, record any, now time.Time) series {
	data, err := json.Marshal(record)
	if err != nil {
		panic(err) // only a time beyond the year 9999, which guard confines to this group
	}
	// An invalid byte is written as an escape, and once it has been through a checkpoint as a character.
	if escape := []byte(`\ufffd`); bytes.Contains(data, escape) {
		data = unescapeInvalid(data, escape)
	}
	digest := crc32.ChecksumIEEE(data)
	s := series{table: t, of: p, event: eventlog.Event{Subject: p.ID, Time: now, Data: data}, changed: digest != p.Digest}
	p.Digest = digest
	return s
}

func unescapeInvalid(data, escape []byte) []byte {
	plain := make([]byte, 0, len(data))
	for len(data) > 0 {
		n := 1
		if rest, ok := bytes.CutPrefix(data, escape); ok {
			plain, data = append(plain, "\uFFFD"...), rest
			continue
		} else if data[0] == '\\' {
			n = 2
		}
		plain, data = append(plain, data[:n]...), data[n:]
	}
	return plain
}

func (s *series) emitIf(happened bool, eventType string) {
	if happened {
		s.of.Events++
		s.event.Type, s.event.Sequence, s.changed = eventType, s.of.Events, false
		s.table.emit(s.event)
	}
}

func (t *Table) emit(e eventlog.Event) {
	t.at.N++
	e.Partition, e.Position = t.partition, t.at
	t.out.Events = append(t.out.Events, Event{Event: e})
}

func (t *Table) lastEvent() *Event { return &t.out.Events[len(t.out.Events)-1] }

func (t *Table) callEvents(p *published, call schemas.Call, rang bool, now time.Time) {
	s, answered := t.series(p, &call, now), !call.AnsweredAt.IsZero()
	s.emitIf(p.Events == 0, schemas.TypeCallStarted)
	s.emitIf(rang && !p.Rang && !p.Answered, schemas.TypeCallRinging)
	s.emitIf(answered && !p.Answered, schemas.TypeCallAnswered)
	var holding []string
	for _, l := range call.Legs {
		held := slices.Contains(p.Holding, l.ID)
		s.emitIf(l.Holding && !held, schemas.TypeCallHeld)
		s.emitIf(!l.Holding && held && l.State != schemas.LegTerminated, schemas.TypeCallRetrieved)
		if l.Holding {
			holding = append(holding, l.ID)
		}
	}
	p.Rang, p.Answered, p.Holding, p.Ended = rang, answered, holding, call.State == schemas.CallEnded
	if s.emitIf(p.Ended, schemas.TypeCallEnded); p.Ended {
		t.lastEvent().Call = &call
	}
	s.emitIf(s.changed, schemas.TypeCallUpdated)
}

// Endings gives the type of a transfer's last event.
var Endings = map[schemas.TransferState]string{
	schemas.TransferSucceeded: schemas.TypeTransferSucceeded,
	schemas.TransferFailed:    schemas.TypeTransferFailed,
	schemas.TransferCancelled: schemas.TypeTransferCancelled,
	schemas.TransferUnknown:   schemas.TypeTransferUnknown,
}

// TransferRecord returns a transfer's public form, in which no list is null.
func TransferRecord(record schemas.Transfer) schemas.Transfer {
	record.Attempts = append([]schemas.Attempt{}, record.Attempts...)
	record.Calls = append([]string{}, record.Calls...)
	return record
}

func (t *Table) transferEvents(p *published, transfer schemas.Transfer, now time.Time) {
	transfer = TransferRecord(transfer)
	s, consulting := t.series(p, &transfer, now), transfer.State == schemas.TransferConsulting
	s.event.Calls = transfer.Calls
	s.emitIf(p.Events == 0, schemas.TypeTransferStarted)
	s.emitIf(consulting && !p.Consulting, schemas.TypeTransferConsulting)
	for ; p.Attempts < len(transfer.Attempts); p.Attempts++ {
		s.emitIf(true, schemas.TypeTransferAttempted)
	}
	s.emitIf(transfer.Stuck && !p.Stuck, schemas.TypeTransferStuck)
	p.Consulting, p.Stuck, p.Ended = consulting, transfer.Stuck, transfer.State.Ended()
	if p.Ended {
		ending, known := Endings[transfer.State]
		if !known {
			ending = schemas.TypeTransferUnknown
		}
		s.emitIf(true, ending)
		t.lastEvent().Transfer = &transfer
	}
	s.emitIf(s.changed, schemas.TypeTransferUpdated)
}

// action publishes each result of an action once, whoever repeats it under whatever key.
func (t *Table) action(e *siplog.Entry) {
	var action schemas.Action
	if json.Unmarshal(e.Data, &action) != nil || action.ID == "" {
		return
	}
	if !t.head.Recent.add(digest("result", action.ID, strconv.Itoa(action.Status))) {
		t.out.Duplicate = true
		return
	}
	event := eventlog.Event{Type: schemas.TypeActionDone, Subject: action.ID, Sequence: 1, Time: e.Time, Data: asText(e).Data}
	for !t.head.Recent.add(digest("event", event.ID())) { // a refused action that was tried again
		event.Sequence++
	}
	if action.Status >= 300 {
		event.Type = schemas.TypeActionRefused
	}
	if action.Call != "" {
		event.Calls = []string{action.Call}
	} else if action.Leg != "" {
		event.Calls = []string{ident.CallOf(action.Leg)}
	}
	t.emit(event)
}

func (t *Table) gap(e *siplog.Entry) {
	if json.Unmarshal(e.Data, &schemas.Gap{}) == nil {
		subject := "g" + ident.Hash(20, e.Source, e.ID())
		t.emit(eventlog.Event{Type: schemas.TypeLogGap, Subject: subject, Sequence: 1, Time: e.Time, Data: asText(e).Data})
	}
}
