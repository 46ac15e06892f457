// Package ladder turns the log of a call or a whole transfer into a ladder
// diagram, which the console and the command line draw.
package ladder

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

// mostRows bounds a ladder. The latest rows are kept, since they explain the present.
const mostRows = 2000

// Ladder is the story of one call, or of a transfer across all its calls.
type Ladder struct {
	Transfer *schemas.Transfer `json:"transfer,omitempty"`
	Calls    []schemas.Call    `json:"calls" nullable:"false"`
	Summary  Sentence          `json:"summary" nullable:"false" doc:"One plain sentence on where things stand"`
	Columns  []Column          `json:"columns" nullable:"false"`
	Rows     []Row             `json:"rows" nullable:"false"`
	Omitted  int               `json:"omitted,omitempty" doc:"How many of the earliest rows were left out"`
	Now      time.Time         `json:"now" doc:"The server's time, to measure waits against"`
}

// Column is a party, or Baton.
type Column struct {
	Name  string `json:"name"`
	Party string `json:"party,omitempty" doc:"The address of record. Absent for Baton"`
	Role  string `json:"role,omitempty" enum:"transferor,transferee,target"`
}

// Kind tells the rows of a ladder apart.
type Kind string

// The kinds of row.
const (
	Message Kind = "message"
	Step    Kind = "step"
)

// Row is a SIP message between two columns, or a workflow step.
type Row struct {
	Kind     Kind      `json:"kind" enum:"message,step"`
	Sequence uint64    `json:"sequence" doc:"The position in the log"`
	Time     time.Time `json:"time"`
	From     int       `json:"from" doc:"An index into columns. For a step, from and to are both Baton"`
	To       int       `json:"to"`
	Label    string    `json:"label" doc:"The method, the status line or the step's text"`
	Note     string    `json:"note,omitempty" doc:"What matters most in the message, such as: hold"`
	Status   int       `json:"status,omitempty"`
	Call     string    `json:"call,omitempty"`
	Injected bool      `json:"injected,omitempty" doc:"Baton made this message in a party's name"`
	Repeats  int       `json:"repeats,omitempty" doc:"How many retransmissions are folded into this row"`
	Peer     string    `json:"peer,omitempty" doc:"The party's transport and address"`
	Raw      string    `json:"raw,omitempty" doc:"The message, with U+FFFD for bytes that are not UTF-8"`
}

// Build draws the ladder of a transfer, or with none, of the first of calls.
func Build(transfer *schemas.Transfer, calls []schemas.Call, placed []Placed, now time.Time) Ladder {
	l := Ladder{Transfer: transfer, Calls: append([]schemas.Call{}, calls...), Summary: Sentence{}, Rows: []Row{}, Now: now}
	var parties []string
	if transfer != nil {
		l.Summary = TransferSentence(*transfer, calls)
		parties = []string{transfer.Transferor, transfer.Transferee}
	} else if len(calls) > 0 {
		l.Summary = CallSentence(calls[0])
	}
	for i := range placed {
		parties = append(parties, placed[i].Party)
	}
	l.addColumns(parties)
	l.addRows(placed)
	l.Omitted = max(len(l.Rows)-mostRows, 0)
	l.Rows = l.Rows[l.Omitted:]
	return l
}

// addColumns puts Baton second: every message passes it, so the arrows stay short.
func (l *Ladder) addColumns(parties []string) {
	for _, party := range parties {
		if party == "" || l.column(party) >= 0 {
			continue
		}
		c := Column{Name: dialog.Name(party), Party: party}
		if t := l.Transfer; t != nil {
			c.Role = map[string]string{t.Target: "target", t.Transferee: "transferee", t.Transferor: "transferor"}[party]
		}
		l.Columns = append(l.Columns, c)
	}
	l.Columns = slices.Insert(l.Columns, min(len(l.Columns), 1), Column{Name: "Baton"})
}

func (l *Ladder) column(party string) int {
	return slices.IndexFunc(l.Columns, func(c Column) bool { return c.Party == party })
}

func (l *Ladder) addRows(placed []Placed) {
	type wire struct {
		direction, bytes string
		flow             flow.Flow
	}
	type step struct {
		transfer, text string
		n              int
	}
	baton, messages, steps := l.column(""), map[wire]int{}, map[step]bool{}
	for i := range placed {
		p := &placed[i]
		row := Row{Sequence: p.Sequence, Time: p.Time, From: baton, To: baton, Call: p.Call}
		if p.Type == siplog.Step {
			var s dialog.Step
			if json.Unmarshal(p.Data, &s) == nil && s.Text != "" && l.covers(s.Record) && !steps[step{s.Record.ID, s.Text, s.N}] {
				steps[step{s.Record.ID, s.Text, s.N}] = true
				row.Kind, row.Label = Step, s.Text
				l.Rows = append(l.Rows, row)
			}
			continue
		}
		same := wire{p.Type, string(p.Data), p.Flow}
		if first, seen := messages[same]; seen {
			l.Rows[first].Repeats++
			continue
		}
		messages[same] = len(l.Rows)
		if p.Type == siplog.Sent {
			row.To = l.column(p.Party)
		} else {
			row.From = l.column(p.Party)
		}
		row.Kind, row.Injected, row.Raw = Message, p.Injected(), strings.ToValidUTF8(same.bytes, "\uFFFD")
		row.Peer = string(p.Flow.Transport) + " " + p.Flow.Remote.String()
		row.Label, row.Note = describe(p)
		if p.Message != nil {
			row.Status = p.Message.Status
		}
		l.Rows = append(l.Rows, row)
	}
}

// covers reports whether a transfer's steps belong on this ladder. Those of another
// transfer of the same call do, since its messages would make no sense without them.
func (l *Ladder) covers(t schemas.Transfer) bool {
	if l.Transfer != nil && t.ID == l.Transfer.ID {
		return true
	}
	return slices.ContainsFunc(l.Calls, func(c schemas.Call) bool {
		return slices.Contains(t.Calls, c.ID) || slices.Contains(c.Transfers, t.ID)
	})
}
