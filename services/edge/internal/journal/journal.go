// Package journal writes the edge's entries to the log before their messages
// leave: store, then send. While JetStream does not answer it stores them in a
// spool on disk instead, and drains that in order later.
//
// Delivery is at least once. JetStream removes repeats within its duplicate
// window, and readers must remove the rest by source and sequence. When
// JetStream loses one publish of a pipeline but stores the next, as it may while
// a stream changes its leader, the lost entry is stored after its successor.
package journal

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
)

// Record is an entry and what waits for it.
type Record struct {
	// Entry.Data must not change after Append.
	Entry siplog.Entry
	// Then, unless nil, runs once the entry is acknowledged, spooled, or dropped
	// for lack of room. It runs on the journal's goroutine, in the order of
	// appending, and may call Append but neither Flush nor Close.
	Then func()
}

// Options are what a journal needs. Log and Metrics may be nil.
type Options struct {
	NATS *nats.Conn
	// Dir is the spool's own folder.
	Dir     string
	Edge    string
	Config  config.Journal
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// ErrClosed is returned by Flush once the journal is closed.
var ErrClosed = errors.New("the journal is closed")

// Journal is one run of an edge's writing to the log.
type Journal struct {
	source  string
	metrics *metrics
	sender  *sender
	// wake rouses the journal's goroutine, closing hands it the deadline of Close,
	// and done says that it has ended with err.
	wake    chan struct{}
	closing chan context.Context
	done    chan struct{}
	err     error

	// spooling changes only under mu.
	spooling atomic.Bool

	mu   sync.Mutex
	seqs [ident.Partitions]uint64
	// queue holds the records whose Then has not run. Unless spooling, they are
	// all with the sender, under consecutive tickets.
	queue              []*pending
	appended, released uint64
	// watched says that the journal's goroutine will look at the queue in time without being woken.
	watched bool
	closed  bool
	flushes []flush
}

// pending is a record on its way.
type pending struct {
	Record
	since time.Time
	// ticket names the latest publish, and settled says that no other is needed.
	ticket  uint64
	settled bool
}

type flush struct {
	upTo uint64
	done chan struct{}
}

// Open starts a journal, and begins to drain what an earlier run left in the
// spool. It does not wait for NATS.
func Open(o Options) (*Journal, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	spool, err := openSpool(o.Dir, o.Config.SpoolBytes)
	if err != nil {
		return nil, fmt.Errorf("spool %s: %w", o.Dir, err)
	}
	j := &Journal{
		source: siplog.EdgeSource(o.Edge, strings.ToLower(rand.Text()[:12])),
		wake:   make(chan struct{}, 1), closing: make(chan context.Context, 1), done: make(chan struct{}),
	}
	j.spooling.Store(!spool.empty())
	if j.metrics, err = newMetrics(o.Metrics, j); err == nil {
		j.sender, err = startSender(o.NATS)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("journal: %w", err), spool.close())
	}
	k := &keeper{Journal: j, log: o.Log, stall: o.Config.Stall, spool: spool, gaps: gaps{edge: o.Edge, source: j.source}}
	go k.run()
	return j, nil
}

// Append takes a copy of records, and numbers their entries. It never blocks, so
// it is the caller that bounds the queue, by shedding load as Backlog or Delay
// grows. After Close, records are dropped and their Then does not run.
func (j *Journal) Append(records []Record) {
	if len(records) == 0 {
		return
	}
	batch, now := make([]pending, len(records)), time.Now()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		j.metrics.dropped.Add(float64(len(records)))
		return
	}
	for i := range records {
		p := &batch[i]
		p.Record, p.since = records[i], now
		j.seqs[p.Entry.Partition]++
		p.Entry.Source, p.Entry.Seq = j.source, j.seqs[p.Entry.Partition]
		j.queue = append(j.queue, p)
	}
	j.appended += uint64(len(records))
	spooling := j.spooling.Load()
	if !spooling {
		j.sender.send(j.queue[len(j.queue)-len(records):])
	}
	if spooling || !j.watched {
		j.watched = true
		bus.Signal(j.wake)
	}
}

// Source returns the CloudEvents source of this run's entries.
func (j *Journal) Source() string { return j.source }

// Spooling reports whether the log lags behind, because entries go to the spool.
func (j *Journal) Spooling() bool { return j.spooling.Load() }

// Backlog returns the number of records whose Then has not run.
func (j *Journal) Backlog() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.queue)
}

// Delay returns the age of the oldest record whose Then has not run.
func (j *Journal) Delay() time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.queue) == 0 {
		return 0
	}
	return time.Since(j.queue[0].since)
}

// Flush waits until every entry appended so far, or the gap that stands for it, is in JetStream.
func (j *Journal) Flush(ctx context.Context) error {
	j.mu.Lock()
	if len(j.queue) == 0 && !j.spooling.Load() {
		j.mu.Unlock()
		return nil
	}
	// Callers that give up share one waiter, so an outage does not pile them up.
	if n := len(j.flushes); n > 0 && j.spooling.Load() {
		j.flushes[n-1].upTo = j.appended
	} else {
		j.flushes = append(j.flushes, flush{j.appended, make(chan struct{})})
	}
	flushed := j.flushes[len(j.flushes)-1].done
	j.mu.Unlock()
	select {
	case <-flushed:
		return nil
	case <-j.done:
		if isClosed(flushed) {
			return nil
		}
		return ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("waiting for JetStream to store the journal: %w", ctx.Err())
	}
}

// Close stores what it can in JetStream until ctx ends or JetStream fails, leaves
// the rest in the spool for the next run, and runs every Then that is still due.
func (j *Journal) Close(ctx context.Context) error {
	select {
	case j.closing <- ctx:
	default:
	}
	<-j.done
	return j.err
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
