package dialogs

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/schemas"
)

// expectReplayAgrees returns the summary of a replay that found no difference.
func (w *world) expectReplayAgrees() Summary {
	w.Helper()
	summary, err := Replay(w.ctx, w.nc, ReplayOptions{Verify: true})
	if err != nil || len(summary.Differences) > 0 {
		w.Fatalf("the replay differs: %v\n%s", err, strings.Join(summary.Differences, "\n"))
	}
	return summary
}

func TestReplayRebuildsRecordsWithNoService(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	if summary, err := Replay(w.ctx, w.nc, ReplayOptions{}); err != nil || summary.Entries != 0 {
		t.Fatalf("an empty log gave %+v, %v", summary, err)
	}
	calls := w.calls("call", 3)
	calls[0].Refer(dialogtest.Alice).Respond(202)
	hangUp(calls[2:])
	total := w.publish()
	var got []string
	var done uint64
	summary, err := Replay(w.ctx, w.nc, ReplayOptions{
		Progress: func(n, _ uint64) { done = n },
		Record: func(r Record) error {
			if r.Call != nil {
				got = append(got, string(r.Call.State))
			} else {
				got = append(got, string(r.Transfer.State))
			}
			return nil
		},
	})
	if err != nil || summary.Calls != 3 || summary.LiveCalls != 2 || summary.RunningTransfers != 1 || summary.Entries != total || done != total {
		t.Errorf("got %+v after %d of %d entries: %v", summary, done, total, err)
	}
	if strings.Join(got, " ") != "ended answered answered running" {
		t.Errorf("the records are %v", got)
	}
}

func TestVerifyAgreesUnderLoad(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.start("one", t.TempDir())
	calls := w.calls("call", 150)
	w.publish()
	done := make(chan struct{})
	go func() {
		defer close(done)
		for _, c := range calls {
			c.HangUp(dialogtest.Alice)
			w.publish()
		}
	}()
	defer func() { <-done }()
	if summary := w.expectReplayAgrees(); summary.Verified != len(calls) {
		t.Errorf("%d calls were compared, want %d", summary.Verified, len(calls))
	}
}

func TestVerifyOutlastsATakeover(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.pace.term = lease.DefaultTerm
	one := w.start("one", t.TempDir())
	w.start("two", t.TempDir())
	w.expectOwners(map[string]int{"one": 8, "two": 8})
	calls := w.calls("call", 60)
	hangUp(calls[:30])
	w.publish()
	one.crash()
	if summary := w.expectReplayAgrees(); summary.Verified != len(calls) {
		t.Errorf("%d calls were compared, want %d", summary.Verified, len(calls))
	}
}

func TestVerifyFindsDifferences(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		stream   string
		sequence uint64
		want     []string
	}{
		"a lost event": {schemas.StreamEvents, 2, []string{"the replay has 4 events and the stream 3"}},
		"a lost entry": {schemas.StreamSIP, 12, []string{"state is not the replay's"}},
		"a lost BYE":   {schemas.StreamSIP, 10, []string{"state is not the replay's", "events are not the replay's"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.start("one", t.TempDir())
			calls := w.calls("call", 1)
			hangUp(calls)
			w.publish()
			w.expectEvents(plainCall, calls[0].ID)
			if err := must(w.js.Stream(w.ctx, test.stream)).DeleteMsg(w.ctx, test.sequence); err != nil {
				t.Fatal(err)
			}
			got := must(Replay(w.ctx, w.nc, ReplayOptions{Verify: true})).Differences
			for _, want := range test.want {
				if !strings.Contains(strings.Join(got, "\n"), want) {
					t.Errorf("the differences %q lack %q", got, want)
				}
			}
		})
	}
}

func TestACallOutlivesRetention(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	calls := w.calls("long", 20)
	last := w.publish()
	w.awaitCheckpoints(last)
	p.crash()
	if err := must(w.js.Stream(w.ctx, schemas.StreamSIP)).Purge(w.ctx, jetstream.WithPurgeSequence(last+1)); err != nil {
		t.Fatal(err)
	}
	hangUp(calls)
	w.publish()
	p = w.start("one", t.TempDir())
	w.expectEvents(plainCall, idsOf(calls)...)
	if summary := w.expectReplayAgrees(); !summary.Truncated || summary.Unverified != len(calls) {
		t.Errorf("the replay says %+v", summary)
	}
	if alarms := p.metric("baton_projector_alarms_total", ""); alarms != 0 {
		t.Errorf("%v alarms, though nothing unread was lost", alarms)
	}
}

// busyLog stores plain calls as they would come at 500 a second, ticks included.
func (w *world) busyLog(calls int) uint64 {
	w.log.Now = w.log.Now.Add(-time.Duration(calls) * 2 * time.Millisecond)
	for i := range calls {
		began := w.log.Now
		c := w.log.Call(time.Duration(i).String() + "@example.com").Connect()
		c.HangUp(dialogtest.Alice)
		if w.log.Now = began.Add(2 * time.Millisecond); i%150 == 0 {
			c.Wait(0)
		}
	}
	return w.publish()
}

// BenchmarkReplay includes the work of the NATS server, which shares the process.
func BenchmarkReplay(b *testing.B) {
	w := newWorld(b)
	entries := w.busyLog(20_000)
	for b.Loop() {
		must(Replay(w.ctx, w.nc, ReplayOptions{}))
	}
	b.ReportMetric(float64(entries)*float64(b.N)/b.Elapsed().Seconds(), "entries/s")
}
