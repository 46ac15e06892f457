// Package index keeps history on disk: the records of ended calls and transfers,
// and where in the log the entries of each Call-ID are. It holds nothing that the
// streams do not, so it may be deleted at any time that the service is stopped.
package index

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// The first byte of a key says what it holds. Every value starts with a time, by which it is pruned.
const (
	recordKey   = 'r' // id: JSON record
	listKey     = 'l' // kind, partition, start, id: summary
	entryKey    = 'e' // hash of the Call-ID, sequence: nothing more
	tickKey     = 'k' // partition, sequence: the tick's own time
	progressKey = 'p' // partition: nothing more
)

const (
	batchBytes = 256 << 10
	// patience is how long the disk may hold up a caller.
	patience = 5 * time.Second
)

// ErrUnavailable means that the index's disk has failed or is full.
var ErrUnavailable = errors.New("the history of ended calls is unavailable: check the disk of the dialogs service")

// Index is safe for concurrent use. Writes are gathered, and reads see all earlier ones.
type Index struct {
	db    *pebble.DB
	alarm func(error)
	// broken is set if the store has failed for good.
	broken atomic.Bool
	losses atomic.Uint64

	mu    sync.Mutex
	batch *pebble.Batch
	// committed is closed once the batch handed over last is in the store.
	committed chan struct{}
	queue     chan commit
	key       []byte
	value     []byte
}

type commit struct {
	batch *pebble.Batch
	done  chan struct{}
}

// Open opens the index in dir, and starts it afresh if it is damaged. It does
// not fail: trouble goes to alarm, and reads then give ErrUnavailable.
func Open(dir string, alarm func(error)) *Index {
	x := &Index{alarm: alarm, queue: make(chan commit, 64), committed: make(chan struct{})}
	close(x.committed)
	db, err := x.open(dir)
	if err != nil {
		alarm(fmt.Errorf("open %s, which will be rebuilt: %w", dir, err))
		if err = os.RemoveAll(dir); err == nil {
			db, err = x.open(dir)
		}
	}
	if err != nil {
		x.fail(err)
		return x
	}
	x.db, x.batch = db, db.NewBatch()
	go func() {
		for c := range x.queue {
			if err := c.batch.Commit(pebble.NoSync); err != nil {
				x.fail(err)
			}
			_ = c.batch.Close() // fails only if closed twice
			close(c.done)
		}
	}()
	return x
}

func (x *Index) open(dir string) (*pebble.DB, error) {
	// With no write-ahead log a crash loses the latest batches, and their progress marks with them.
	return pebble.Open(dir, &pebble.Options{
		DisableWAL: true, MemTableSize: 8 << 20, L0CompactionThreshold: 8, L0StopWritesThreshold: 64, Logger: logger{x},
		EventListener: &pebble.EventListener{
			BackgroundError: x.alarm,
			DataCorruption:  func(info pebble.DataCorruptionInfo) { x.fail(fmt.Errorf("delete %s: %w", dir, info.Details)) },
		},
	})
}

func (x *Index) fail(err error) {
	x.broken.Store(true)
	x.alarm(fmt.Errorf("history is off until the service restarts: %w", err))
}

type logger struct{ index *Index }

func (logger) Infof(string, ...any)                {}
func (l logger) Errorf(format string, args ...any) { l.index.alarm(fmt.Errorf(format, args...)) }

// Fatalf may not return, and live calls must outlast their history, so it parks the store's goroutine.
func (l logger) Fatalf(format string, args ...any) {
	l.index.fail(fmt.Errorf(format, args...))
	select {}
}

// Close saves what it can. Nothing else may be using the index.
func (x *Index) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := x.flush(ctx)
	close(x.queue)
	if err != nil {
		return
	}
	closed := make(chan error, 1)
	go func() { closed <- errors.Join(x.db.Flush(), x.db.Close()) }() // a full disk blocks it for ever
	select {
	case err = <-closed:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		x.alarm(fmt.Errorf("close: %w", err))
	}
}

// Losses counts the times that writes were dropped because the disk did not keep up.
func (x *Index) Losses() uint64 { return x.losses.Load() }

// set writes x.key with a value that starts with a time. The caller holds the lock.
func (x *Index) set(at int64, parts ...[]byte) {
	if x.broken.Load() {
		return
	}
	x.value = binary.BigEndian.AppendUint64(x.value[:0], uint64(at))
	for _, part := range parts {
		x.value = append(x.value, part...)
	}
	_ = x.batch.Set(x.key, x.value, nil) // only an indexed batch can fail
	if x.batch.Len() >= batchBytes {
		x.handOver()
	}
}

func (x *Index) handOver() {
	c := commit{x.batch, make(chan struct{})}
	select {
	case x.queue <- c:
		x.batch, x.committed = x.db.NewBatch(), c.done
	default:
		x.batch.Reset()
		x.losses.Add(1)
		x.alarm(errors.New("the disk is full or too slow, so history will be read back later"))
	}
}

// flush waits until all that was written can be read.
func (x *Index) flush(ctx context.Context) error {
	if x.broken.Load() {
		return ErrUnavailable
	}
	x.mu.Lock()
	if !x.batch.Empty() && len(x.queue) < cap(x.queue) {
		x.handOver()
	}
	committed := x.committed
	x.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case <-committed:
		return nil
	case <-ctx.Done():
		return ErrUnavailable
	}
}

// Pace holds a bulk writer back while the disk is behind.
func (x *Index) Pace(ctx context.Context) error {
	if len(x.queue) < cap(x.queue)/4 {
		return nil
	}
	return x.flush(ctx)
}

func timeOf(value []byte) int64 { return int64(binary.BigEndian.Uint64(value)) }

const timeSize = 8

// get returns a copy of a value, or nil.
func (x *Index) get(ctx context.Context, key []byte) ([]byte, error) {
	if err := x.flush(ctx); err != nil {
		return nil, err
	}
	value, closer, err := x.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value = append([]byte{}, value...)
	return value, closer.Close()
}

// scan visits the keys from low up to but not including high, until visit returns false.
func (x *Index) scan(ctx context.Context, low, high []byte, backwards bool, visit func(key, value []byte) bool) error {
	if err := x.flush(ctx); err != nil {
		return err
	}
	it, err := x.db.NewIter(&pebble.IterOptions{LowerBound: low, UpperBound: high})
	if err != nil {
		return err
	}
	first, next := it.First, it.Next
	if backwards {
		first, next = it.Last, it.Prev
	}
	for ok := first(); ok && ctx.Err() == nil && visit(it.Key(), it.Value()); {
		ok = next()
	}
	return errors.Join(it.Close(), ctx.Err())
}

// Progress returns the time up to which a partition is indexed without gaps, in nanoseconds, or 0.
func (x *Index) Progress(ctx context.Context, partition int) (int64, error) {
	value, err := x.get(ctx, []byte{progressKey, byte(partition)})
	if value == nil {
		return 0, err
	}
	return timeOf(value), err
}

// SetProgress records a partition's progress, unless Losses has risen above losses.
func (x *Index) SetProgress(partition int, stored int64, losses uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.Losses() == losses {
		x.key = append(x.key[:0], progressKey, byte(partition))
		x.set(stored)
	}
}

// Prune removes all that is older than a time.
func (x *Index) Prune(ctx context.Context, before time.Time) (err error) {
	horizon := before.UnixNano()
	scanErr := x.scan(ctx, nil, nil, false, func(key, value []byte) bool {
		if key[0] == progressKey || timeOf(value) >= horizon {
			return true
		}
		x.mu.Lock()
		_ = x.batch.Delete(key, nil) // only an indexed batch can fail
		if x.batch.Len() >= batchBytes {
			x.handOver()
		}
		x.mu.Unlock()
		err = x.Pace(ctx)
		return err == nil
	})
	return errors.Join(err, scanErr)
}
