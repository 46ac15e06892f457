package journal

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

var (
	// patient never stalls, so a test with it shows that a fault is noticed at once.
	patient = config.Journal{Stall: time.Hour, SpoolBytes: 64 << 20}
	hasty   = config.Journal{Stall: 20 * time.Millisecond, SpoolBytes: 64 << 20}
)

func TestStoresThenSends(t *testing.T) {
	b := newBroker(t).createStream()
	w := b.open(t.TempDir(), patient)
	w.write(1)
	w.write(2000)
	entries := b.expectLog(2001) // with no Flush: Then has promised it
	w.flush()
	if entries[0].Source != w.Source() || siplog.EdgeOf(w.Source()) != "edge-1" {
		t.Errorf("source %q", entries[0].Source)
	}
	if w.Backlog() != 0 || w.Delay() != 0 || w.metric("stalls_total") != 0 || w.metric("delay_seconds") != 2001 {
		t.Errorf("backlog %d, stalls %v, delays %v", w.Backlog(), w.metric("stalls_total"), w.metric("delay_seconds"))
	}
}

func TestNothingIsSentBeforeItIsSafe(t *testing.T) {
	b := newBroker(t).createStream()
	w := b.open(t.TempDir(), patient)
	b.paused.Lock()
	w.append(3)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := w.Flush(ctx); !errors.Is(err, context.DeadlineExceeded) || len(w.ran) > 0 || w.Backlog() != 3 || w.Delay() <= 0 {
		t.Errorf("while paused: flush %v, %d ran, backlog %d, delay %v", err, len(w.ran), w.Backlog(), w.Delay())
	}
	b.paused.Unlock()
	w.flush()
	if b.expectLog(3); len(w.ran) != 3 {
		t.Errorf("%d ran", len(w.ran))
	}
}

func TestOutagesLoseNothing(t *testing.T) {
	limit := func(most int64) func(*broker) {
		return func(b *broker) {
			b.createStream(func(c *jetstream.StreamConfig) { c.MaxMsgs, c.Discard = most, jetstream.DiscardNew })
		}
	}
	for name, outage := range map[string]struct {
		cfg        config.Journal
		begin, end func(*broker)
	}{
		"pause":   {hasty, func(b *broker) { b.paused.Lock() }, func(b *broker) { b.paused.Unlock() }},
		"restart": {hasty, (*broker).stop, (*broker).start},
		"refusal": {patient, limit(150), limit(-1)},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBroker(t).createStream()
			w := b.open(t.TempDir(), outage.cfg)
			w.write(100)
			w.flush()
			outage.begin(b)
			for range 10 {
				w.write(100)
			}
			if w.metric("spooling") != 1 || w.metric("spool_bytes") == 0 {
				t.Errorf("spooling %v, with %v bytes", w.Spooling(), w.metric("spool_bytes"))
			}
			if name == "refusal" { // a publish that is still on its way would be stored ahead of those refused
				check(t, w.sender.nc.Flush())
			}
			outage.end(b)
			// It must switch back although entries keep coming.
			pace := time.Tick(time.Millisecond)
			for ctx := deadline(t); w.Spooling(); w.write(1) {
				<-pace
				check(t, ctx.Err())
			}
			w.write(100)
			w.flush()
			if b.expectLog(w.next); w.metric("spool_bytes") != 0 || w.metric("dropped_total") != 0 {
				t.Errorf("%v bytes are left, %v were dropped", w.metric("spool_bytes"), w.metric("dropped_total"))
			}
		})
	}
}

func TestEveryThenRunsWhenClosedDuringAPause(t *testing.T) {
	b, dir := newBroker(t).createStream(), t.TempDir()
	w := b.open(dir, patient)
	b.paused.Lock()
	w.append(10)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := w.Close(ctx)
	b.paused.Unlock()
	if err != nil || len(w.ran) != 10 || !errors.Is(w.Flush(t.Context()), ErrClosed) {
		t.Fatalf("close %v, %d ran", err, len(w.ran))
	}
	b.open(dir, patient).flush()
	b.expectLog(10)
}

// afterKill returns a copy of the spool as a killed process would leave it.
func afterKill(t *testing.T, dir string) (copied string, segments []string) {
	copied = t.TempDir()
	check(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied, must(filepath.Glob(filepath.Join(copied, "*"+segmentSuffix)))
}

func TestTheNextRunDrainsWhatAKillLeft(t *testing.T) {
	dir := t.TempDir()
	old := newBroker(t).open(dir, config.Journal{Stall: time.Hour, SpoolBytes: 256 << 10}) // no stream takes its entries
	old.write(601)
	dir, segments := afterKill(t, dir)
	if len(segments) < 2 {
		t.Fatalf("segments %v", segments)
	}
	last := segments[len(segments)-1]
	check(t, os.Truncate(last, must(os.Stat(last)).Size()-5))
	check(t, os.WriteFile(filepath.Join(dir, "0000000000009999"+segmentSuffix), []byte("BATON"), 0o600))

	b := newBroker(t).createStream()
	w := b.open(dir, patient)
	w.next = 600
	w.write(50)
	w.flush()
	if entries := b.expectLog(650); entries[599].Source != old.Source() || entries[600].Source != w.Source() {
		t.Errorf("sources %s and %s", entries[599].Source, entries[600].Source)
	}
}

// tally returns how many numbered entries the log has, and how many its gaps admit to.
func tally(t *testing.T, entries []siplog.Entry) (kept, dropped int) {
	last := -1
	for _, e := range entries {
		if e.Type == siplog.Gap {
			var gap schemas.Gap
			if check(t, json.Unmarshal(e.Data, &gap)); gap.Edge != "edge-1" || gap.To.Before(gap.From) {
				t.Errorf("gap %+v", gap)
			}
			dropped += int(gap.Dropped)
			continue
		}
		n := must(strconv.Atoi(string(e.Data)))
		if n <= last {
			t.Errorf("entry %d follows %d", n, last)
		}
		last, kept = n, kept+1
	}
	return kept, dropped
}

func TestAFullSpoolDropsEntriesAndSaysSo(t *testing.T) {
	for _, restart := range []bool{false, true} {
		b, dir := newBroker(t), t.TempDir()
		small := config.Journal{Stall: time.Hour, SpoolBytes: 64 << 10}
		w := b.open(dir, small)
		w.write(1) // alone, so that nothing else is on its way when the stream appears
		for range 9 {
			w.write(111)
		}
		counted := int(w.metric("dropped_total"))
		if restart {
			check(t, w.Close(deadline(t)))
		}
		var size int64
		for _, file := range must(os.ReadDir(dir)) {
			size += must(file.Info()).Size()
		}
		if b.createStream(); restart {
			w = b.open(dir, small)
		}
		w.flush()
		if kept, dropped := tally(t, b.log()); kept == 0 || dropped == 0 || kept+dropped != 1000 || dropped != counted || size > small.SpoolBytes {
			t.Errorf("restart %v: kept %d, dropped %d, counted %d, %d bytes on disk", restart, kept, dropped, counted, size)
		}
	}
}

func TestADiskThatFailsStopsNoCall(t *testing.T) {
	b, dir := newBroker(t), filepath.Join(t.TempDir(), "spool")
	w := b.open(dir, patient)
	check(t, os.RemoveAll(dir))
	w.write(1) // alone, so that nothing else is on its way when the stream appears
	w.write(39)
	b.createStream()
	w.flush()
	w.write(5)
	if kept, dropped := tally(t, b.log()); kept != 5 || dropped != 40 {
		t.Errorf("kept %d, dropped %d", kept, dropped)
	}
}

func TestAnEntryThatCanNeverBeStoredBlocksNoOther(t *testing.T) {
	b := newBroker(t).createStream(func(c *jetstream.StreamConfig) { c.MaxMsgSize = 4096 })
	w := b.open(t.TempDir(), patient)
	for _, size := range []int{8192, 2 << 20} { // too large for the stream, and for the server
		large := numbered(0)
		large.Data = make([]byte, size)
		w.Append([]Record{{Entry: large}})
		w.write(5)
		w.flush()
	}
	if kept, dropped := tally(t, b.log()); kept != 10 || dropped != 2 {
		t.Errorf("kept %d, dropped %d", kept, dropped)
	}
}

func TestDamageCostsOneEntryAndLeavesAGap(t *testing.T) {
	dir := t.TempDir()
	newBroker(t).open(dir, patient).write(10)
	dir, segments := afterKill(t, dir)
	data := must(os.ReadFile(segments[0]))
	data[segmentHeader+recordHeader+20] ^= 1
	check(t, os.WriteFile(segments[0], data, 0o600))
	b := newBroker(t).createStream()
	b.open(dir, patient).flush()
	if kept, dropped := tally(t, b.log()); kept != 9 || dropped != 1 {
		t.Errorf("kept %d, dropped %d", kept, dropped)
	}
}

func TestSpoolResumesAtItsCursor(t *testing.T) {
	dir := t.TempDir()
	s := must(openSpool(dir, 1<<20))
	for n := range 5 {
		must(s.append([]*pending{{Record: Record{Entry: numbered(n)}}}, false))
	}
	must(s.read(2))
	check(t, s.commit())
	must(s.read(2)) // never acknowledged
	if _, err := openSpool(dir, 1<<20); err == nil {
		t.Error("two edges share a spool")
	}
	check(t, s.close())
	s = must(openSpool(dir, 1<<20))
	if batch := must(s.read(10)); len(batch) != 3 || string(batch[0].Entry.Data) != "2" {
		t.Errorf("%d entries, from %s", len(batch), batch[0].Entry.Data)
	}
	check(t, s.close())

	check(t, os.WriteFile(filepath.Join(dir, "7"+segmentSuffix), []byte(magicName+"2\n"+strings.Repeat("x", 50)), 0o600))
	if _, err := openSpool(dir, 1<<20); err == nil {
		t.Error("a segment of a later format was opened")
	}
}

func FuzzSegment(f *testing.F) {
	f.Add(must(appendRecord(append([]byte(magic), encodeCursor(segmentHeader)...), &pending{Record: Record{Entry: numbered(1)}})))
	path := filepath.Join(f.TempDir(), "1"+segmentSuffix)
	f.Fuzz(func(t *testing.T, data []byte) {
		check(t, os.WriteFile(path, data, 0o600))
		s, err := loadSegment(path)
		for err == nil && s.offset < s.size {
			before := s.offset
			batch, _ := s.read(2)
			if s.offset <= before || s.offset > s.size {
				t.Fatalf("the offset went from %d to %d of %d", before, s.offset, s.size)
			}
			for _, p := range batch {
				p.Entry.Msg() // must not panic
			}
		}
	})
}

// BenchmarkAppend stores 900-byte messages in pairs, as a proxy does, with a few
// hundred in flight. The figures include the server, which is in the same process.
func BenchmarkAppend(b *testing.B) {
	w := newBroker(b).createStream().open(b.TempDir(), patient)
	entry := numbered(0)
	entry.Data = make([]byte, 900)
	window := make(chan struct{}, 128)
	pair := []Record{{Entry: entry}, {Entry: entry, Then: func() { <-window }}}
	b.ReportAllocs()
	b.ResetTimer()
	for range (b.N + 1) / 2 {
		window <- struct{}{}
		w.Append(pair)
	}
	w.flush()
}

// BenchmarkDrain gives the rate above which the spool grows although NATS is back.
func BenchmarkDrain(b *testing.B) {
	dir, entry := b.TempDir(), numbered(0)
	entry.Source, entry.Data = siplog.EdgeSource("edge-1", "old"), make([]byte, 900)
	s := must(openSpool(dir, 1<<30))
	for range b.N {
		entry.Seq++
		must(s.append([]*pending{{Record: Record{Entry: entry}}}, false))
	}
	check(b, s.close())
	broker := newBroker(b).createStream()
	b.ResetTimer()
	broker.open(dir, patient).flush()
}
