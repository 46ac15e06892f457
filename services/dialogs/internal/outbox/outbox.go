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
	capacity    = 1024
	requestTime = 2 * time.Second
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
	js        jetstream.JetStream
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
}

// New returns an outbox that publishes once it is Run.
func New(js jetstream.JetStream, partition int, hooks Hooks) *Outbox {
	return &Outbox{js: js, partition: partition, hooks: hooks, queue: make(chan *projection.Event, capacity)}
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
			if !o.deliver(ctx, e) {
				return ctx.Err()
			}
			o.finish(e.Position)
		}
	}
}

func (o *Outbox) deliver(ctx context.Context, e *projection.Event) bool {
	for pause := time.Millisecond; ; pause = min(4*pause, 250*time.Millisecond) {
		if o.hooks.Held() {
			err := o.publish(ctx, e)
			if err == nil {
				return true
			}
			if o.synced = false; ctx.Err() == nil {
				o.hooks.Failed(err)
			}
			if errors.Is(err, errUnfit) {
				return true
			}
		}
		if !bus.Sleep(ctx, pause) {
			return false
		}
	}
}

var errUnfit = errors.New("left out, since it can never be stored")

func (o *Outbox) publish(ctx context.Context, e *projection.Event) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if !o.synced {
		if err := o.sync(ctx); err != nil {
			return fmt.Errorf("read the last event: %w", err)
		}
	}
	if e.Position.Compare(o.mark) <= 0 {
		return nil
	}
	msg, err := e.Msg()
	if err != nil {
		return fmt.Errorf("%w: %w", err, errUnfit)
	}
	ack, err := o.js.PublishMsg(ctx, msg, jetstream.WithRetryAttempts(0),
		jetstream.WithExpectLastSequenceForSubject(o.last, eventlog.Subjects(o.partition)))
	if errors.Is(err, nats.ErrMaxPayload) {
		err = fmt.Errorf("%w: %w", err, errUnfit)
	}
	if err != nil {
		return fmt.Errorf("publish event %s: %w", e.ID(), err)
	}
	o.last, o.mark = ack.Sequence, e.Position
	o.hooks.Published(e)
	return nil
}

func (o *Outbox) sync(ctx context.Context) error {
	stream, err := o.js.Stream(ctx, schemas.StreamEvents)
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
