package dialogs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// ReplayOptions say what to do besides folding. The zero value only counts.
type ReplayOptions struct {
	// Progress is called now and then, and last with done equal to total.
	Progress func(done, total uint64)
	// Record is called for each call and transfer as it ends, and then for those that have not.
	Record func(Record) error
	// Verify compares the result with the state and the events of the running service.
	Verify bool
}

// Record is a call or a transfer.
type Record struct {
	Call     *schemas.Call     `json:"call,omitempty"`
	Transfer *schemas.Transfer `json:"transfer,omitempty"`
}

// Summary is what a replay found.
type Summary struct {
	Entries, Duplicates uint64
	// Unreadable counts what was no entry or could not be folded.
	Unreadable uint64
	// Truncated is true if retention has removed the start of the log.
	Truncated bool

	Calls, LiveCalls, Transfers, RunningTransfers, Events int

	// Differences has a sentence for each thing on which the replay and the service disagree.
	Differences []string
	// Verified counts the calls, transfers and actions that were compared, and
	// Unverified those that could not be, because retention has removed part of them.
	Verified, Unverified int
}

// Replay folds the whole log, as far as it goes now, without a checkpoint. It
// stores nothing, and may run beside the service and under load.
func Replay(ctx context.Context, nc *nats.Conn, o ReplayOptions) (Summary, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return Summary{}, err
	}
	r := &replay{ReplayOptions: o, js: js}
	for p := range r.tables {
		r.tables[p] = projection.New(p)
	}
	if o.Verify {
		r.histories = map[string]*history{}
	}
	if err := r.fold(ctx); err != nil {
		return r.summary, err
	}
	if o.Verify {
		if err := r.verify(ctx); err != nil {
			return r.summary, fmt.Errorf("compare with the running service: %w", err)
		}
	}
	err = r.finish()
	return r.summary, err
}

type replay struct {
	ReplayOptions
	js     jetstream.JetStream
	tables [ident.Partitions]*projection.Table
	// mu guards verification and the summary, but for its Entries, while partitions are folded side by side.
	mu      sync.Mutex
	summary Summary
	// cursor is how far the log has been folded, and start when its first entry was stored.
	cursor feed.Cursor
	start  time.Time
	verification
}

func (r *replay) open(ctx context.Context, name string) (jetstream.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*requestTime)
	defer cancel()
	stream, err := r.js.Stream(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", name, err)
	}
	return stream, nil
}

// readAll reads a stream from a sequence to where it ended when it was opened, and outlasts a lost consumer.
func (r *replay) readAll(ctx context.Context, stream jetstream.Stream, after uint64, handle func(*feed.Message) error) (err error) {
	end := stream.CachedInfo().State.LastSeq
	var refused error
	for tries := 3; tries > 0 && after < end && ctx.Err() == nil; tries-- {
		err = feed.Read(ctx, r.js.Conn(), stream, feed.Options{After: after, ToEnd: true}, func(m *feed.Message) error {
			if after, tries, refused = m.Sequence, 3, handle(m); refused != nil || after >= end {
				return feed.ErrStop
			}
			return nil
		})
		if err == nil {
			break
		}
	}
	return cmp.Or(refused, err, ctx.Err())
}

// fold goes on from the cursor to the end of the log.
func (r *replay) fold(ctx context.Context) error {
	stream, err := r.open(ctx, schemas.StreamSIP)
	if err != nil {
		return err
	}
	state, progress := stream.CachedInfo().State, r.Progress
	if r.cursor.Sequence == 0 {
		r.start, r.summary.Truncated = state.FirstTime, state.FirstSeq > 1
	}
	r.Progress = nil // what Verify reads later is too little to show
	n := runtime.GOMAXPROCS(0)
	if r.Record != nil { // which is called in the order of the log
		n = 1
	}
	folders := startLanes(min(n, ident.Partitions), r.apply)
	err = r.readAll(ctx, stream, r.cursor.Sequence, func(m *feed.Message) error {
		if progress != nil && r.summary.Entries%8192 == 0 && r.summary.Entries < state.Msgs {
			progress(r.summary.Entries, state.Msgs)
		}
		r.cursor = m.Cursor
		r.summary.Entries++
		e, err := siplog.Decode(m.Subject, m.Header, m.Data)
		if err != nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.summary.Unreadable++
			return nil
		}
		return folders.add(e.Partition, stored{e, m.Cursor})
	})
	if err = cmp.Or(folders.finish(), err); err == nil && progress != nil {
		progress(state.Msgs, state.Msgs)
	}
	return err
}

// stored is an entry with its place in the log.
type stored struct {
	entry siplog.Entry
	feed.Cursor
}

func (r *replay) apply(s *stored) (err error) {
	out := r.tables[s.entry.Partition].Apply(&s.entry, s.Sequence, s.Stored)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.summary.Unreadable += uint64(len(out.Faults)); out.Duplicate {
		r.summary.Duplicates++
	}
	for i := range out.Events {
		event := &out.Events[i]
		switch r.summary.Events++; event.Type {
		case schemas.TypeCallStarted:
			r.summary.Calls++
		case schemas.TypeTransferStarted:
			r.summary.Transfers++
		}
		if r.Verify {
			r.derive(event)
		}
		if r.Record != nil && (event.Call != nil || event.Transfer != nil) {
			err = errors.Join(err, r.Record(Record{event.Call, event.Transfer}))
		}
	}
	return err
}

// finish counts and reports what has not ended.
func (r *replay) finish() error {
	var calls []schemas.Call
	var transfers []schemas.Transfer
	for _, table := range r.tables {
		for g, c := range table.LiveCalls {
			calls = append(calls, g.Record(c))
		}
		for t := range table.LiveTransfers {
			transfers = append(transfers, projection.TransferRecord(t.Record))
		}
	}
	if r.summary.LiveCalls, r.summary.RunningTransfers = len(calls), len(transfers); r.Record == nil {
		return nil
	}
	slices.SortFunc(calls, func(a, b schemas.Call) int { return cmp.Or(a.StartedAt.Compare(b.StartedAt), cmp.Compare(a.ID, b.ID)) })
	slices.SortFunc(transfers, func(a, b schemas.Transfer) int {
		return cmp.Or(a.StartedAt.Compare(b.StartedAt), cmp.Compare(a.ID, b.ID))
	})
	for i := range calls {
		if err := r.Record(Record{Call: &calls[i]}); err != nil {
			return err
		}
	}
	for i := range transfers {
		if err := r.Record(Record{Transfer: &transfers[i]}); err != nil {
			return err
		}
	}
	return nil
}

// asJSON encodes what has already been through JSON once, and so cannot fail.
func asJSON(v any) []byte {
	data, _ := json.Marshal(v)
	return data
}
