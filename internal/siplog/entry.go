// Package siplog defines the entries of the log, the stream BATON_SIP, and
// their form as binary-mode CloudEvents.
package siplog

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
)

// The types of entry. Received and Sent hold a SIP message, and the rest JSON.
const (
	Received = schemas.TypeSIPReceived
	Sent     = schemas.TypeSIPSent
	// Tick has no data. It lets the timers of one partition fire.
	Tick = "baton.log.tick.v1"
	// Gap holds a schemas.Gap.
	Gap = schemas.TypeLogGap
	// Change holds a dialog.Change.
	Change = "baton.log.change.v1"
	// Step holds a dialog.Step.
	Step = "baton.log.step.v1"
	// Action holds a schemas.Action.
	Action = "baton.log.action.v1"
)

// Role says why a SIP message has no bearing on call state. It is empty for one that has.
type Role string

// The roles of messages that the fold passes over.
const (
	Retransmission Role = "retransmission"
	// Transit is a call's second pass through Baton, on its way back from another proxy.
	Transit Role = "transit"
	// Refused is a request that was not admitted, or the answer to it.
	Refused   Role = "refused"
	Malformed Role = "malformed"
)

// Entry is one event in the log.
type Entry struct {
	Type   string `json:"type"`
	Source string `json:"source"`
	// Seq counts an edge's entries from 1 in each partition. Other writers leave
	// it 0 and set Key, and their entries must be harmless when repeated.
	Seq uint64 `json:"seq,omitempty"`
	Key string `json:"key,omitempty"`
	// Time is in UTC, to the microsecond: see Stamp.
	Time      time.Time `json:"time"`
	Partition int       `json:"partition"`
	CallID    string    `json:"call_id,omitempty"`
	// More says that the next entry of this Call-ID belongs to the same step, so
	// the state between the two is not worth an event.
	More bool `json:"more,omitempty"`

	Flow flow.Flow `json:"flow,omitzero"`
	Role Role      `json:"role,omitempty"`
	// Cause is set on a message that Baton made in a party's name: the id of the
	// command, or Local.
	Cause string `json:"cause,omitempty"`
	// Relayed is the CSeq that a renumbered request arrived with.
	Relayed *uint32 `json:"relayed,omitempty"`
	// Account, Party and Device say who is at the far end of an initial request.
	Account config.Account `json:"account,omitempty"`
	Party   string         `json:"party,omitempty"`
	Device  string         `json:"device,omitempty"`
	// Transfer is the id of the transfer that the message serves.
	Transfer string `json:"transfer,omitempty"`

	Data []byte `json:"data,omitempty"`
}

// Local is the Cause of a message that the edge made with no command.
const Local = "edge"

// Stamp returns t as the log keeps it.
func Stamp(t time.Time) time.Time { return t.UTC().Truncate(time.Microsecond) }

// New starts an entry in the partition of callID.
func New(entryType, callID string, now time.Time) Entry {
	return Entry{Type: entryType, CallID: callID, Partition: ident.Partition(callID), Time: Stamp(now)}
}

// NewJSON returns an entry that holds data, which must be a plain struct.
func NewJSON(entryType, callID string, now time.Time, data any) Entry {
	e := New(entryType, callID, now)
	var err error
	if e.Data, err = json.Marshal(data); err != nil {
		panic(fmt.Sprintf("siplog: %T cannot be logged: %v", data, err))
	}
	return e
}

// IsSIP reports whether the entry holds a SIP message.
func (e *Entry) IsSIP() bool { return e.Type == Received || e.Type == Sent }

// ID returns the CloudEvents id, which is unique within the source.
func (e *Entry) ID() string {
	if e.Seq == 0 {
		return e.Key
	}
	return strconv.Itoa(e.Partition) + "-" + strconv.FormatUint(e.Seq, 10)
}

// Subject returns the NATS subject of a partition.
func Subject(partition int) string { return subjects[partition] }

var subjects = func() (all [ident.Partitions]string) {
	for p := range all {
		all[p] = subjectPrefix + strconv.Itoa(p)
	}
	return all
}()

const (
	subjectPrefix = "baton.sip."
	edgePrefix    = "/baton/edge/"
)

// EdgeSource returns the source of one run of an edge.
func EdgeSource(edge, incarnation string) string { return edgePrefix + edge + "/" + incarnation }

// EdgeOf returns the name of the edge in a source, or "" if another service wrote it.
func EdgeOf(source string) string {
	rest, ok := strings.CutPrefix(source, edgePrefix)
	if !ok {
		return ""
	}
	return rest[:max(strings.LastIndexByte(rest, '/'), 0)]
}
