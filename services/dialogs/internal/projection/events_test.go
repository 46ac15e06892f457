package projection

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

const alice, bob = dialogtest.Alice, dialogtest.Bob

var start = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

func apply(t *Table, entries []siplog.Entry) (names []string) {
	for i, e := range entries {
		out := t.Apply(&e, uint64(i+1), e.Time.UnixNano())
		for _, event := range out.Events {
			names = append(names, strings.TrimPrefix(strings.TrimSuffix(strings.TrimPrefix(event.Type, "baton."), ".v1"), "call."))
		}
		for _, fault := range out.Faults {
			names = append(names, fault.Error())
		}
	}
	return names
}

func step(c *dialogtest.Call, n int, state schemas.TransferState, attempts int) {
	record := schemas.Transfer{ID: ident.Transfer(c.CallID), State: state, Origin: schemas.FromAPI, Attempts: make([]schemas.Attempt, attempts), Reason: fmt.Sprint(n)}
	c.Keyed(siplog.Step, c.CallID, fmt.Sprint(n), dialog.Step{N: n, Record: record, Deadline: start})
}

func TestEvents(t *testing.T) {
	const connected = "started ringing answered "
	hold := dialogtest.SDP("a=sendonly")
	for _, test := range []struct {
		name string
		play func(*dialogtest.Call)
		want string
	}{
		{"a plain call", func(c *dialogtest.Call) { c.Connect().HangUp(alice); c.Wait(time.Hour) }, connected + "ended"},
		{"answered at once", func(c *dialogtest.Call) { c.Invite(1)[0].Tagged("b").Respond(200) }, "started answered"},
		{"all in one step", func(c *dialogtest.Call) { c.Connect().HangUp(alice); c.Step(c.Take()...) }, connected + "ended"},
		{"a fork ends", func(c *dialogtest.Call) { c.Invite(2)[0].Tagged("b").Absorb(486) }, "started updated"},
		{"hold, refreshed and retrieved", func(c *dialogtest.Call) {
			c.Connect().Offer(alice, hold, 200)
			c.Offer(alice, hold, 200)
			c.Offer(alice, dialogtest.SDP(), 200)
		}, connected + "held retrieved"},
		{"hanging up is no retrieve", func(c *dialogtest.Call) { c.Connect().Offer(bob, hold, 200); c.HangUp(bob) }, connected + "held ended"},
		{"a change that does not show", func(c *dialogtest.Call) { c.Connect().Change(dialog.Change{Call: c.ID, Masked: true}) }, connected},
		{"nothing follows the end", func(c *dialogtest.Call) {
			forks := c.Invite(2)
			forks[0].Tagged("b").Respond(603)
			forks[1].Tagged("x").Absorb(487)
			forks[1].Tagged("y").Respond(200)
			c.HangUp(alice)
		}, "started updated ended"},
		{"a step that is cut short waits", func(c *dialogtest.Call) { c.Invite(1); c.Entries = c.Entries[:1]; c.Wait(time.Second / 2) }, ""},
		{"but not for long", func(c *dialogtest.Call) { c.Invite(1); c.Entries = c.Entries[:1]; c.Wait(time.Second) }, "started"},
		{"an end that is cut short is not forgotten", func(c *dialogtest.Call) {
			c.Connect().Request(alice, "BYE")
			c.Entries[len(c.Entries)-1].More = true
			c.Wait(time.Hour)
		}, connected + "ended"},
		{"a call times out", func(c *dialogtest.Call) { c.Invite(1); c.Wait(time.Hour) }, "started ended"},
		{"a relayed transfer", func(c *dialogtest.Call) {
			c.Connect().Refer(alice).Respond(202)
			c.Wait(time.Minute)
			c.Notify(bob, "terminated", "SIP/2.0 486 Busy Here")
		}, connected + "updated transfer.started transfer.attempted transfer.stuck transfer.failed"},
		{"a workflow's steps", func(c *dialogtest.Call) {
			step(c, 1, schemas.TransferConsulting, 0)
			step(c, 2, schemas.TransferRunning, 0)
			step(c, 3, schemas.TransferSucceeded, 2)
			c.Wait(time.Hour)
			step(c, 1, schemas.TransferConsulting, 0)
		}, "transfer.started transfer.consulting transfer.updated transfer.attempted transfer.attempted transfer.succeeded"},
		{"a workflow that vanishes", func(c *dialogtest.Call) { step(c, 1, schemas.TransferRunning, 0); c.Wait(2 * time.Hour) }, "transfer.started transfer.unknown"},
		{"an action that is repeated and retried", func(c *dialogtest.Call) {
			for i, status := range []int{491, 491, 200} {
				c.Keyed(siplog.Action, c.CallID, fmt.Sprint(i), schemas.Action{ID: "a", Status: status, Time: c.Now.Add(time.Duration(i))})
			}
		}, "action.refused action.done"},
		{"a gap", func(c *dialogtest.Call) {
			for range 2 {
				c.Keyed(siplog.Gap, "", "gap.1", schemas.Gap{Dropped: 3})
			}
		}, "log.gap"},
		{"an entry that lands late", func(c *dialogtest.Call) {
			c.Connect()
			c.Entries = slices.Concat(c.Entries[2:3], c.Entries) // the INVITE to bob, ahead of alice's
		}, "started ringing answered"},
		{"a workflow's step inside the edge's", func(c *dialogtest.Call) {
			c.Connect().Request(alice, "BYE")
			step(c, 1, schemas.TransferRunning, 0)
			slices.Reverse(c.Entries[len(c.Entries)-2:])
		}, connected + "ended transfer.started"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := dialogtest.New(start).Call("id")
			test.play(c)
			if got := apply(New(0), c.Entries); !slices.Equal(got, strings.Fields(test.want)) {
				t.Errorf("got  %v\nwant [%s]", got, test.want)
			}
		})
	}
}

func TestEachNumberIsAdmittedOnce(t *testing.T) {
	table := New(0)
	var admitted []uint64
	var skipped uint64
	for _, seq := range []uint64{3, 4, 9, 6, 6, 4, 1, 8, 5, 9, 7, 2, 7, 10} {
		out := table.Apply(&siplog.Entry{Type: siplog.Sent, Source: "edge", Seq: seq, Time: start}, 0, 0)
		if skipped += out.Skipped; !out.Duplicate {
			admitted = append(admitted, seq)
		}
	}
	if want := []uint64{3, 4, 9, 6, 1, 8, 5, 7, 2, 10}; !slices.Equal(admitted, want) || skipped != 4 || len(table.head.Sources["edge"].Holes) > 0 {
		t.Errorf("admitted %v with %d skipped, want %v with 4", admitted, skipped, want)
	}
}

func TestWhatIsRememberedIsBounded(t *testing.T) {
	table := New(0)
	for i := range 2000 {
		now := start.Add(time.Duration(i) * time.Second)
		apply(table, []siplog.Entry{
			{Type: siplog.Sent, Source: "lossy", Seq: uint64(2*i + 1), Time: now},
			{Type: siplog.Sent, Source: fmt.Sprint(i), Seq: 1, Time: now},
			{Type: siplog.Step, Key: fmt.Sprint(i), Time: now},
		})
	}
	if h := table.head; len(h.Sources) != mostSources || len(h.Sources["lossy"].Holes) != mostHoles || len(h.Recent) != mostRecent*digestSize {
		t.Errorf("%d sources, %d holes and %d bytes of keys", len(h.Sources), len(h.Sources["lossy"].Holes), len(h.Recent))
	}
}

func TestEndedCallsShareATick(t *testing.T) {
	log, table := dialogtest.New(start), New(0)
	if !table.NextTick().IsZero() {
		t.Error("an empty table wants a tick")
	}
	for i := range 100 {
		log.Call(fmt.Sprint(i)).Connect().HangUp(alice)
	}
	for i := range log.Entries {
		log.Entries[i].Seq = uint64(i + 1) // as if all were in one partition
	}
	apply(table, log.Entries)
	apply(table, []siplog.Entry{{Type: siplog.Tick, Time: table.NextTick()}})
	if left := len(table.groups) + len(table.ids) + len(table.lazy) + len(table.book.changed); left > 0 {
		t.Errorf("one tick left %d things behind", left)
	}
}

// BenchmarkPlainCall folds 13 entries into 4 events, with a checkpoint as often as at 500 calls a second.
func BenchmarkPlainCall(b *testing.B) {
	log := dialogtest.New(start)
	const calls = 1500
	for i := range calls {
		c := log.Call(fmt.Sprint(i))
		if c.Connect().HangUp(alice); i%150 == 0 {
			c.Wait(5 * time.Second)
		}
	}
	b.ReportAllocs()
	for b.Loop() {
		table := New(0)
		for i, e := range log.Entries {
			e.Seq = uint64(i + 1)
			if table.Apply(&e, e.Seq, 0); e.Type == siplog.Tick {
				_, _ = table.Snapshot()
			}
		}
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*calls), "µs/call")
}
