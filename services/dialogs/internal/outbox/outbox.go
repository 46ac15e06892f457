// Package outbox publishes the events of one partition, in order and once each.
//
// Every event is stored on condition that the partition's last event is the one
// before it. When that fails, for whatever reason, the outbox reads the last
// event and goes on from its position. Any owner derives the same events from
// the same log, so not even two at once can repeat one or leave one out.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

const (
	capacity     = 1024
	longestChain = 64
	requestTime  = 2 * time.Second
	// patience is how long a full outbox may hold up the fold.
	patience = time.Second
)

// Hooks connect an outbox to its owner.
type Hooks struct {
	// Held reports whether the partition is still ours.
	Held      func() bool
	Published func(*projection.Event)
	// Failed is told of each attempt that fails.
	Failed func(error)
}

// Outbox queues events. Add must be called from one goroutine at a time.
type Outbox struct {
	publisher *Publisher
	partition int
	hooks     Hooks
	queue     chan *projection.Event
	// overflowed is set once an event has been dropped. None is taken after that.
	overflowed atomic.Bool

	mu      sync.Mutex
	done    eventlog.Position
	waiters chan struct{}

	// last is the stream sequence of the partition's last event, and mark its position.
	last   uint64
	mark   eventlog.Position
	synced bool
	// chained is how many events may be on their way at once.
	chained int
}

// New returns an outbox that publishes once it is Run.
func New(publisher *Publisher, partition int, hooks Hooks) *Outbox {
	return &Outbox{publisher: publisher, partition: partition, hooks: hooks, queue: make(chan *projection.Event, capacity)}
}

// Add queues an event. If NATS takes none for too long, this and all later ones
// are dropped, so that the fold can go on: see ErrOverflow.
func (o *Outbox) Add(e *projection.Event) {
	if o.overflowed.Load() {
		return
	}
	select {
	case o.queue <- e:
		return
	default:
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case o.queue <- e:
	case <-timer.C:
		o.overflowed.Store(true)
	}
}

// ErrOverflow means that NATS takes events again, and that some were dropped
// while it did not. Folding again from the checkpoint derives them anew.
var ErrOverflow = errors.New("events were held up for too long to be kept in memory")

// Run publishes until ctx ends or it returns ErrOverflow.
func (o *Outbox) Run(ctx context.Context) error {
	defer o.overflowed.Store(true)
	for {
		if len(o.queue) == 0 && o.overflowed.Load() {
			return ErrOverflow
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case e := <-o.queue:
			events := []*projection.Event{e}
			for len(events) < longestChain && len(o.queue) > 0 {
				events = append(events, <-o.queue)
			}
			if !o.deliver(ctx, events) {
				return ctx.Err()
			}
			o.finish(events[len(events)-1].Position)
		}
	}
}

func (o *Outbox) deliver(ctx context.Context, events []*projection.Event) bool {
	for pause := time.Millisecond; len(events) > 0; {
		if o.hooks.Held() {
			done, err := o.publish(ctx, events)
			if events = events[done:]; err == nil {
				continue
			}
			if o.synced = false; ctx.Err() == nil {
				o.hooks.Failed(err)
			}
		}
		if !bus.Sleep(ctx, pause) {
			return false
		}
		pause = min(4*pause, 250*time.Millisecond)
	}
	return true
}

// publish returns how many of the first events have been dealt with. With no error, that is at least one.
func (o *Outbox) publish(ctx context.Context, events []*projection.Event) (done int, err error) {
	if !o.synced {
		if err := o.sync(ctx); err != nil {
			return 0, fmt.Errorf("read the last event: %w", err)
		}
	}
	if events[0].Position.Compare(o.mark) <= 0 {
		return 1, nil
	}
	var msgs []*nats.Msg
	for _, e := range events[:min(len(events), o.chained)] {
		msg, err := e.Msg()
		if err != nil && len(msgs) == 0 {
			return 1, fmt.Errorf("%w, so it is left out", err)
		} else if err != nil {
			break
		}
		msgs = append(msgs, msg)
	}
	stored, err := o.publisher.chain(ctx, msgs, eventlog.Subjects(o.partition), o.last)
	for i, sequence := range stored {
		o.last, o.mark = sequence, events[i].Position
		o.hooks.Published(events[i])
	}
	switch {
	case len(stored) > 0: // a chain that another replica's event broke goes on from there, and any other trouble recurs
		return len(stored), nil
	case errors.Is(err, nats.ErrMaxPayload):
		return 1, fmt.Errorf("event %s is left out: %w", events[0].ID(), err)
	}
	return 0, fmt.Errorf("publish event %s: %w", events[0].ID(), err)
}

func (o *Outbox) sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	stream, err := o.publisher.js.Stream(ctx, schemas.StreamEvents)
	if err != nil {
		return err
	}
	msg, err := stream.GetLastMsgForSubject(ctx, eventlog.Subjects(o.partition))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		msg = &jetstream.RawStreamMsg{}
	} else if err != nil {
		return err
	}
	if at := eventlog.PositionOf(msg.Header); at.Compare(o.mark) > 0 {
		o.mark = at
	}
	// A replicated stream leaves each server to check a chain's links for itself, and they might not agree.
	if o.chained = 1; stream.CachedInfo().Config.Replicas <= 1 {
		o.chained = longestChain
	}
	o.last, o.synced = msg.Sequence, true
	return nil
}

func (o *Outbox) finish(at eventlog.Position) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.done = at; o.waiters != nil {
		close(o.waiters)
		o.waiters = nil
	}
}

// Await returns nil once the event at this position, and so every earlier one, is in the stream.
func (o *Outbox) Await(ctx context.Context, at eventlog.Position) error {
	for {
		o.mu.Lock()
		if o.done.Compare(at) >= 0 {
			o.mu.Unlock()
			return nil
		}
		if o.waiters == nil {
			o.waiters = make(chan struct{})
		}
		progress := o.waiters
		o.mu.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
			return fmt.Errorf("events are not published yet: %w", ctx.Err())
		}
	}
}
