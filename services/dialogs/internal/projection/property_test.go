package projection

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

// TestMain fixes the seed. -rapid.seed and -rapid.checks explore further.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// drawLog interleaves a few calls that do anything in any order, whether or not it makes sense.
func drawLog(t *rapid.T) []siplog.Entry {
	log := dialogtest.New(start)
	var calls []*dialogtest.Call
	forks := map[*dialogtest.Call][]dialogtest.Transaction{}
	for i := range rapid.IntRange(1, 4).Draw(t, "calls") {
		c := log.Call(fmt.Sprint("call", i))
		calls, forks[c] = append(calls, c), c.Invite(2, dialogtest.SDP("i=M\xfcller"), "Contact: <sip:m\xfcller@host>")
	}
	for n := range rapid.IntRange(0, 40).Draw(t, "steps") {
		c, party := calls[rapid.IntRange(0, len(calls)-1).Draw(t, "call")], dialogtest.Party(rapid.IntRange(0, 1).Draw(t, "party"))
		status := rapid.SampledFrom([]int{200, 180, 486}).Draw(t, "status")
		moves := []func(){
			func() { forks[c][party].Tagged(party.String()).Respond(status, dialogtest.SDP()) },
			func() { forks[c][party].Tagged("b").Respond(200, dialogtest.SDP()) },
			func() { c.Offer(party, dialogtest.SDP("a=sendonly"), status) },
			func() { c.Offer(party, dialogtest.SDP(), status) },
			func() { c.Refer(party).Respond(status) },
			func() { c.Notify(party, "active", fmt.Sprint("SIP/2.0 ", status, " x")) },
			func() { c.HangUp(party) },
			func() { c.Request(party, "BYE"); c.Entries = c.Entries[:len(c.Entries)-1] },
			func() { step(c, 1, schemas.TransferRunning, 0) },
			func() {
				step(c, n+2, []schemas.TransferState{schemas.TransferRunning, schemas.TransferFailed}[party], n/10)
			},
			func() {
				c.Keyed(siplog.Action, c.CallID, fmt.Sprint(n), schemas.Action{ID: party.String(), Status: status})
			},
			func() { log.Source = siplog.EdgeSource("edge", fmt.Sprint(n+2)) },
			func() {
				c.Wait(rapid.SampledFrom([]time.Duration{time.Second, 31 * time.Second, 7 * time.Minute}).Draw(t, "wait"))
			},
		}
		moves[rapid.IntRange(0, len(moves)-1).Draw(t, "move")]()
	}
	for i := range log.Entries {
		if e := &log.Entries[i]; e.Seq != 0 {
			e.Seq = uint64(i + 1) // as if all were in one partition
		}
	}
	return log.Entries
}

// run is a table with its saved form and the events that it has derived.
type run struct {
	table    *Table
	head     json.RawMessage
	segments [][]byte
	events   []string
	ended    map[string]bool
}

func (r *run) apply(t interface{ Fatalf(string, ...any) }, e siplog.Entry) {
	out := r.table.Apply(&e, 0, 0)
	if len(out.Faults) > 0 {
		t.Fatalf("the fold panicked: %v", out.Faults)
	}
	for _, event := range out.Events {
		if r.ended[event.Subject] {
			t.Fatalf("%s follows the end of %s", event.Type, event.Subject)
		}
		r.ended[event.Subject] = event.Call != nil || event.Transfer != nil
		r.events = append(r.events, fmt.Sprintln(event.ID(), event.Type, event.Time.UnixMicro(), event.Calls, string(event.Data)))
	}
}

func (r *run) save() {
	snapshot, err := r.table.Snapshot()
	if err != nil {
		panic(err)
	}
	r.head, r.segments = snapshot.Head, append(r.segments[snapshot.Drop:], snapshot.Segments...)
}

func (r *run) restart() {
	var err error
	if r.table, err = Restore(0, r.head, r.segments); err != nil {
		panic(err)
	}
}

func (r *run) state() string {
	var b strings.Builder
	fmt.Fprintln(&b, r.table.NextTick().UnixMicro(), r.table.LiveCallCount(), len(r.table.transferring), slices.Sorted(maps.Keys(r.table.ids)))
	for _, part := range []any{r.table.head, r.table.groups} {
		if err := json.NewEncoder(&b).Encode(part); err != nil {
			panic(err)
		}
	}
	return b.String()
}

func newRun() *run { return &run{table: New(0), ended: map[string]bool{}} }

func TestDuplicatesAndRestartsChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		entries := drawLog(t)
		calm, rough := newRun(), newRun()
		for i, e := range entries {
			calm.apply(t, e)
			rough.apply(t, e)
			switch rapid.IntRange(0, 5).Draw(t, "trouble") {
			case 1:
				for _, again := range entries[rapid.IntRange(0, i).Draw(t, "resend from") : i+1] {
					if again.Type != siplog.Tick { // which nobody sends twice
						rough.apply(t, again)
					}
				}
			case 2:
				rough.save()
			case 3:
				rough.save()
				rough.restart()
			}
		}
		if calm.state() != rough.state() {
			t.Fatalf("the state differs:\n%s\n%s", calm.state(), rough.state())
		}
		for ticks := 0; !calm.table.NextTick().IsZero(); ticks++ {
			if ticks == 100 {
				t.Fatalf("ticks never empty the table: %s", calm.state())
			}
			tick := siplog.Entry{Type: siplog.Tick, Time: calm.table.NextTick()}
			calm.apply(t, tick)
			rough.apply(t, tick)
		}
		if !slices.Equal(calm.events, rough.events) {
			t.Fatalf("the events differ:\n%v\n%v", calm.events, rough.events)
		}
		for subject, ended := range calm.ended {
			if !ended && subject != "alice" && subject != "bob" {
				t.Fatalf("%s never ended", subject)
			}
		}
	})
}

func TestTheSavedFormFollowsTheLiveCallsAndNotTheHistory(t *testing.T) {
	log, r, seq := dialogtest.New(start), newRun(), uint64(0)
	for round := range 150 {
		c := log.Call(fmt.Sprint("call", round)).Connect()
		if round%10 != 0 {
			c.HangUp(alice)
		}
		c.Wait(5 * time.Second)
		for _, e := range log.Take() {
			seq++
			e.Seq = seq
			r.apply(t, e)
		}
		r.save()
	}
	before, lines := r.state(), r.table.book.lines
	if r.restart(); r.state() != before || r.table.LiveCallCount() != 15 {
		t.Errorf("the saved form holds %d live calls, and is not the state", r.table.LiveCallCount())
	}
	if len(r.segments) > 20 || lines > 100 {
		t.Errorf("%d groups take %d lines in %d segments", len(r.table.groups), lines, len(r.segments))
	}
}
