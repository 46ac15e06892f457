package dialogs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/checkpoint"
)

func TestCrashesRepeatAndLoseNoEvent(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	dir := t.TempDir()
	var ids []string
	for round := range 4 {
		p := w.start("one", dir)
		calls := w.calls(fmt.Sprint(round), 100)
		if last := w.publish(); round%2 == 1 {
			w.awaitCheckpoints(last)
		}
		hangUp(calls)
		w.publish()
		p.crash()
		ids = append(ids, idsOf(calls)...)
	}
	w.start("one", dir)
	w.expectEvents(plainCall, ids...)
	w.expectReplayAgrees()
}

func TestARestartReadsOnlyWhatIsNew(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	dir := t.TempDir()
	p := w.start("one", dir)
	calls := w.calls("call", 50)
	w.publish()
	w.expectEvents("started ringing answered", idsOf(calls)...)
	if err := p.stop(); err != nil {
		t.Fatal(err)
	}
	hangUp(calls[:1])
	w.publish()
	p = w.start("one", dir)
	w.expectEvents(plainCall, calls[0].ID)
	if read, live := p.metric("baton_projector_entries_total", ""), p.metric("baton_calls_live", ""); read != 4 || live != 49 {
		t.Errorf("it read %v entries and has %v live calls, want 4 and 49", read, live)
	}
}

func TestReplicasShareAndHandOver(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	one := w.start("one", t.TempDir())
	history, calls := w.calls("history", 60), w.calls("call", 60)
	hangUp(history)
	w.awaitCheckpoints(w.publish())
	w.start("two", t.TempDir())
	w.expectOwners(map[string]int{"one": 8, "two": 8})
	hangUp(calls[:30])
	w.publish()
	if err := one.stop(); err != nil {
		t.Fatal(err)
	}
	w.expectOwners(map[string]int{"two": 16})
	hangUp(calls[30:])
	w.publish()
	w.expectEvents(plainCall, idsOf(calls)...)
	w.expectReplayAgrees() // which finds, among the rest, the history that only the first replica had indexed
	for _, c := range history {
		if entries, err := w.query.Entries(w.ctx, c.ID); len(entries) != 13 {
			t.Fatalf("%s has %d entries: %v", c.ID, len(entries), err)
		}
	}
}

func TestAPausedOwnerDoesNoHarm(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.pace.term = lease.DefaultTerm
	sleeper := w.start("sleeper", t.TempDir())
	w.start("other", t.TempDir())
	w.expectOwners(map[string]int{"sleeper": 8, "other": 8})
	calls := w.calls("call", 100)
	w.publish()
	sleeper.link.paused.Lock() // with events, entries and checkpoints on their way
	wake := sync.OnceFunc(sleeper.link.paused.Unlock)
	defer wake()
	hangUp(calls)
	w.publish()
	w.expectEvents(plainCall, idsOf(calls)...)
	ask := func() {
		for _, c := range calls {
			// While leases move there may be no answer for a while, but never a wrong one.
			call, err := persist(w.ctx, func(ctx context.Context) (schemas.Call, error) { return w.query.Call(ctx, c.ID) })
			if err != nil || call.State != schemas.CallEnded {
				t.Fatalf("%s is %q: %v", c.ID, call.State, err)
			}
		}
	}
	ask()
	wake()
	ask()
	w.expectOwners(map[string]int{"sleeper": 8, "other": 8})
	w.expectEvents(plainCall, idsOf(calls)...)
	w.expectReplayAgrees()
}

func TestALogThatGoesBackwards(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	calls := w.calls("kept", 20)
	w.publish()
	log, backup := filepath.Join(w.store, "jetstream", "$G", "streams", schemas.StreamSIP), filepath.Join(t.TempDir(), "backup")
	w.restartServer(func() {
		if err := os.CopyFS(backup, os.DirFS(log)); err != nil {
			t.Fatal(err)
		}
	})
	lost := w.calls("lost", 20)
	w.publish()
	w.expectEvents("started ringing answered", idsOf(lost)...)
	p.link.paused.Lock() // so that the log has grown past its old end when the service next looks
	wake := sync.OnceFunc(p.link.paused.Unlock)
	defer wake()
	w.restartServer(func() {
		if err := errors.Join(os.RemoveAll(log), os.CopyFS(log, os.DirFS(backup))); err != nil {
			t.Fatal(err)
		}
	})
	calls = append(append(calls, lost...), w.calls("new", 30)...)
	hangUp(calls)
	w.publish()
	wake()
	w.expectEvents(plainCall, idsOf(calls)...)
	p.expectAlarm(alarmRewound)
}

func TestDeletedStreamsComeBack(t *testing.T) {
	t.Parallel()
	for stream, kind := range map[string]alarm{schemas.StreamSIP: alarmRewound, checkpoint.Stream: alarmCheckpointLost} {
		t.Run(stream, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			p := w.start("one", t.TempDir())
			calls := w.calls("before", 30)
			w.awaitCheckpoints(w.publish())
			if err := w.js.DeleteStream(w.ctx, stream); err != nil {
				t.Fatal(err)
			}
			w.eventually("the log", func() error { _, err := w.js.Stream(w.ctx, schemas.StreamSIP); return err })
			calls = append(calls, w.calls("after", 40)...)
			w.awaitCheckpoints(w.publish())
			p.expectAlarm(kind)
			p.crash()
			w.start("one", t.TempDir())
			hangUp(calls)
			w.publish()
			w.expectEvents(plainCall, idsOf(calls)...)
		})
	}
}

func TestUnreadEntriesLostToRetention(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	calls := w.calls("before", 5)
	w.awaitCheckpoints(w.publish())
	p.crash()
	w.calls("lost", 5)
	w.publish()
	if err := must(w.js.Stream(w.ctx, schemas.StreamSIP)).Purge(w.ctx); err != nil {
		t.Fatal(err)
	}
	must(w.js.Publish(w.ctx, "baton.sip.3", []byte("not an entry")))
	hangUp(calls)
	w.publish()
	p = w.start("one", t.TempDir())
	w.expectEvents(plainCall, idsOf(calls)...)
	p.expectAlarm(alarmTruncated)
	p.expectAlarm(alarmEntry)
}

func TestAFullEventStreamHoldsUpNoQueryAndLosesNoEvent(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	limits := must(w.js.Stream(w.ctx, schemas.StreamEvents)).CachedInfo().Config
	full := limits
	full.MaxMsgs, full.Discard = 10, jetstream.DiscardNew
	must(w.js.UpdateStream(w.ctx, full))
	var ids []string
	for i := 0; len(ids) < 300; i++ { // more events than one partition's outbox takes
		if c := w.log.Call(fmt.Sprint(i)); c.ID[1] == '0' {
			c.Connect().HangUp(0)
			ids = append(ids, c.ID)
		}
	}
	w.publish()
	w.eventually("the last call", func() error {
		if call, err := w.query.Call(w.ctx, ids[len(ids)-1]); call.State != schemas.CallEnded {
			return errors.Join(errors.New("it has not ended"), err)
		}
		return nil
	})
	p.expectAlarm(alarmPublish)
	must(w.js.UpdateStream(w.ctx, limits))
	w.expectEvents(plainCall, ids...)
}

func TestAFreshGroupIsNeverStale(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.start("one", t.TempDir())
	for i := range 50 {
		c := w.calls(fmt.Sprint(i), 1)[0]
		w.publish()
		ctx, cancel := context.WithTimeout(w.ctx, 10*time.Second)
		g, err := w.query.Group(ctx, query.GroupRequest{CallID: c.CallID, Fresh: true})
		cancel()
		if bus.NotFound(err) || (err == nil && !g.Calls[0].Legs[1].Invite().Acked) {
			t.Fatalf("call %d is stale: %v", i, err)
		}
	}
}

func TestANewerCheckpointStopsTheService(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	if err := w.start("one", t.TempDir()).stop(); err != nil {
		t.Fatal(err)
	}
	must(w.js.Publish(w.ctx, "baton.checkpoint.5.head", []byte(`{"version":2}`)))
	p := w.launch("one", t.TempDir())
	select {
	case <-p.exited:
	case <-w.ctx.Done():
	}
	if err := p.stop(); !errors.Is(err, bus.ErrFormat) {
		t.Errorf("got %v, want an unknown format", err)
	}
}
