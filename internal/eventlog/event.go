// Package eventlog defines the events of the stream BATON_EVENTS, and their form
// as structured CloudEvents.
package eventlog

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// Source is the CloudEvents source of every event. It names no replica, because
// an event is the same whichever one derives it.
const Source = "/baton/dialogs"

const (
	contentType    = "application/cloudevents+json"
	positionHeader = "Baton-Position"
)

// Event is one event with its place in its partition.
type Event struct {
	Type string
	// Subject is the id of the call, transfer or action, and Sequence counts its events from 1.
	Subject  string
	Sequence uint64
	Time     time.Time
	// Calls holds the ids of the calls that a transfer or an action touched.
	Calls []string
	// Data must be valid JSON.
	Data json.RawMessage

	Partition int
	Position  Position
}

// Position orders the events of one partition by the log entries that caused them.
type Position struct {
	// Stored is the latest time, in nanoseconds, at which NATS had stored any
	// entry of the partition by then. It comes first so that positions go on
	// rising if the log is recreated.
	Stored int64
	// Entry is the sequence of the entry in the log, and N counts its events from 1.
	Entry uint64
	N     int
}

// Compare is negative if p comes before other.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(p.Stored, other.Stored), cmp.Compare(p.Entry, other.Entry), cmp.Compare(p.N, other.N))
}

func (p Position) String() string {
	return strconv.FormatInt(p.Stored, 10) + "." + strconv.FormatUint(p.Entry, 10) + "." + strconv.Itoa(p.N)
}

// PositionOf returns the position in a message's header, or the zero Position.
func PositionOf(header nats.Header) (p Position) {
	if _, err := fmt.Sscanf(header.Get(positionHeader), "%d.%d.%d", &p.Stored, &p.Entry, &p.N); err != nil {
		return Position{}
	}
	return p
}

// Subject returns the NATS subject for a type, such as baton.events.call.ended.7.
func Subject(eventType string, partition int) string {
	name := eventType[len("baton."):strings.LastIndexByte(eventType, '.')]
	return "baton.events." + name + "." + strconv.Itoa(partition)
}

// Subjects returns the filter for all the events of one partition.
func Subjects(partition int) string { return "baton.events.*.*." + strconv.Itoa(partition) }

// ID returns the CloudEvents id.
func (e *Event) ID() string { return e.Subject + "." + strconv.FormatUint(e.Sequence, 10) }

// attributes is all of an event but its data.
type attributes struct {
	SpecVersion string    `json:"specversion"`
	ID          string    `json:"id"`
	Source      string    `json:"source"`
	Type        string    `json:"type"`
	Subject     string    `json:"subject"`
	Time        time.Time `json:"time"`
	Sequence    string    `json:"sequence"`
	Calls       string    `json:"calls,omitempty"`
	ContentType string    `json:"datacontenttype"`
}

// Msg returns the event in the NATS binding's structured mode.
func (e *Event) Msg() (*nats.Msg, error) {
	head, err := json.Marshal(attributes{
		SpecVersion: "1.0", ID: e.ID(), Source: Source, Type: e.Type, Subject: e.Subject, Time: e.Time.UTC(),
		Sequence: fmt.Sprintf("%010d", e.Sequence), Calls: strings.Join(e.Calls, ","), ContentType: "application/json",
	})
	if err != nil {
		return nil, fmt.Errorf("event %s: %w", e.ID(), err)
	}
	// The data is spliced in, since encoding/json would scan it once more.
	const name = `,"data":`
	body := append(make([]byte, 0, len(head)+len(name)+len(e.Data)), head[:len(head)-1]...)
	body = append(append(append(body, name...), e.Data...), '}')
	return &nats.Msg{
		Subject: Subject(e.Type, e.Partition), Data: body,
		Header: nats.Header{"Content-Type": {contentType}, positionHeader: {e.Position.String()}},
	}, nil
}

// Decode reads an event from a message of the stream.
func Decode(subject string, header nats.Header, data []byte) (Event, error) {
	var whole struct {
		attributes
		Data json.RawMessage `json:"data"`
	}
	if err := json.Unmarshal(data, &whole); err != nil {
		return Event{}, fmt.Errorf("event on %s: %w", subject, err)
	}
	sequence, badSequence := strconv.ParseUint(whole.Sequence, 10, 64)
	partition, badPartition := strconv.Atoi(subject[strings.LastIndexByte(subject, '.')+1:])
	if err := errors.Join(badSequence, badPartition); err != nil {
		return Event{}, fmt.Errorf("event on %s: %w", subject, err)
	}
	e := Event{
		Type: whole.Type, Subject: whole.Subject, Sequence: sequence, Time: whole.Time, Data: whole.Data,
		Partition: partition, Position: PositionOf(header),
	}
	if whole.Calls != "" {
		e.Calls = strings.Split(whole.Calls, ",")
	}
	return e, nil
}
