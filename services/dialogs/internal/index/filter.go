package index

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Summary is the part of a call or a transfer that lists are filtered by. It
// spares a search from decoding the records that it passes over.
type Summary struct {
	query.Position
	State, Reason string
	// Links holds a call's Call-ID, or the ids of a transfer's calls.
	Links   []string
	Parties []string
	// Live and Stuck are not stored: an ended record is neither.
	Live, Stuck bool
}

// summaryOfCall sums up a call.
func summaryOfCall(call *schemas.Call) Summary {
	s := Summary{
		Position: query.PositionOf(call.StartedAt, call.ID), State: string(call.State), Live: call.State != schemas.CallEnded,
		Links: []string{call.CallID}, Parties: []string{call.From, call.To},
	}
	if call.End != nil {
		s.Reason = string(call.End.Reason)
	}
	for i := range call.Legs {
		s.addParty(call.Legs[i].Party)
	}
	return s
}

// SummaryOfTransfer sums up a transfer.
func SummaryOfTransfer(t *schemas.Transfer) Summary {
	s := Summary{
		Position: query.PositionOf(t.StartedAt, t.ID), State: string(t.State), Live: !t.State.Ended(), Stuck: t.Stuck,
		Links: t.Calls, Parties: []string{t.Transferor, t.Transferee, t.Target},
	}
	for _, attempt := range t.Attempts {
		s.addParty(sipmsg.AOR(attempt.To))
	}
	return s
}

func (s *Summary) addParty(party string) {
	if !slices.Contains(s.Parties, party) {
		s.Parties = append(s.Parties, party)
	}
}

// encode writes each field as a letter, its text and a line end.
func (s *Summary) encode() (b []byte) {
	add := func(letter byte, texts ...string) {
		for _, text := range texts {
			b = append(append(append(b, letter), strings.ReplaceAll(text, "\n", " ")...), '\n')
		}
	}
	add('s', s.State)
	add('r', s.Reason)
	add('l', s.Links...)
	add('p', s.Parties...)
	return b
}

func (s *Summary) decode(encoded string) {
	s.Links, s.Parties = s.Links[:0], s.Parties[:0]
	for line := range strings.Lines(encoded) {
		switch text := line[1 : len(line)-1]; line[0] {
		case 's':
			s.State = text
		case 'r':
			s.Reason = text
		case 'l':
			s.Links = append(s.Links, text)
		case 'p':
			s.Parties = append(s.Parties, text)
		}
	}
}

// Filter selects summaries. Empty fields match everything.
type Filter struct {
	// State may be "live".
	State, Reason, Link string
	// Party is as AOR gives it, or a user alone. Text is in lower case.
	Party, Text  string
	Stuck        *bool
	Since, Until time.Time
	After        *query.Position
	Limit        int
}

func (f *Filter) since() int64 {
	if f.Since.IsZero() {
		return math.MinInt64
	}
	return f.Since.UnixMicro()
}

// InRange reports whether a record's start and id allow it to match.
func (f *Filter) InRange(at query.Position) bool {
	return at.Started >= f.since() && (f.Until.IsZero() || at.Started <= f.Until.UnixMicro()) && (f.After == nil || f.After.Compare(at) < 0)
}

// Matches reports whether a record belongs in the list.
func (f *Filter) Matches(s *Summary) bool {
	holdsText := func(text string) bool { return strings.Contains(strings.ToLower(text), f.Text) }
	return f.InRange(s.Position) &&
		(f.State == "" || f.State == s.State || (f.State == "live" && s.Live)) &&
		(f.Reason == "" || f.Reason == s.Reason) &&
		(f.Stuck == nil || *f.Stuck == s.Stuck) &&
		(f.Link == "" || slices.Contains(s.Links, f.Link)) &&
		(f.Party == "" || slices.ContainsFunc(s.Parties, f.isParty)) &&
		(f.Text == "" || holdsText(s.ID) || slices.ContainsFunc(s.Links, holdsText) || slices.ContainsFunc(s.Parties, holdsText))
}

func (f *Filter) isParty(party string) bool {
	_, address, _ := strings.Cut(party, ":")
	user, _, _ := strings.Cut(address, "@")
	return f.Party == party || f.Party == address || f.Party == user
}
