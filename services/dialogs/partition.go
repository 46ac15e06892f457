package dialogs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/services/dialogs/internal/checkpoint"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/outbox"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// partition is one partition for as long as one lease on it lasts.
type partition struct {
	*replica
	number int
	lease  *lease.Lease
	outbox *outbox.Outbox
	saver  saver

	// The replica's lock guards the rest.
	table *projection.Table
	// cursor is how far the log has been read, whichever partition that entry was in.
	cursor feed.Cursor
	// moved, if anyone waits, is closed when the cursor moves, serving starts or the index is complete.
	moved chan struct{}
	// derived is the position of the latest event.
	derived eventlog.Position
	// serving is set once the fold has caught up with the log as it was at the takeover.
	serving, closed bool
	// indexed is true if the index has had no gap since its Losses were losses.
	indexed bool
	losses  uint64
	// tickSent is set while a tick is on its way through the log.
	tickSent time.Time
}

// own serves a partition until its lease ends. It returns early to be started again from the checkpoint.
func (r *replica) own(ctx context.Context, l *lease.Lease) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	p := &partition{replica: r, number: l.Partition, lease: l}
	p.saver.store = checkpoint.New(r.js, r.Config.Get().NATS, p.number, l.Token)
	if !p.load(ctx) {
		return
	}
	// Events go on being published while the last checkpoint waits for them.
	publishing, stopPublishing := context.WithCancel(context.WithoutCancel(ctx))
	p.outbox = outbox.New(r.publisher, p.number, outbox.Hooks{
		Held: l.Held, Published: r.published,
		Failed: func(err error) {
			r.recreate(publishing, err)
			r.alarmIfConnected(alarmPublish, err)
		},
	})
	var work sync.WaitGroup
	defer work.Wait()
	defer stopPublishing()
	work.Go(func() {
		if err := p.outbox.Run(publishing); errors.Is(err, outbox.ErrOverflow) {
			r.Log.Warn("reading a partition again from its checkpoint", "partition", p.number, "reason", err)
			giveUp()
		}
	})
	stopServing, err := p.server().Serve(r.NATS, p.number)
	if err != nil {
		r.fail(err)
		return
	}
	from := p.cursor
	p.attach()
	work.Go(func() { p.open(ctx) })
	work.Go(func() { p.keepIndexed(ctx, from) })

	p.saveRegularly(ctx)

	giveUp()
	stopServing()
	p.detach()
	last, cancel := context.WithTimeout(publishing, 2*time.Second)
	defer cancel()
	if err := p.save(last); err != nil {
		r.Log.Debug("leaving a partition without a last checkpoint", "partition", p.number, "error", err)
	}
}

// load claims and reads the checkpoint, and reports whether to go on.
func (p *partition) load(ctx context.Context) bool {
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := errNotHeld
		if p.lease.Held() {
			p.table, p.cursor, err = p.saver.store.Claim(ctx)
		}
		switch {
		case err == nil:
			p.saver.saved = p.cursor
			return true
		case errors.Is(err, checkpoint.ErrLost):
			p.alarm(alarmCheckpointLost, fmt.Errorf("partition %d is rebuilt from the start of the log: %w", p.number, err))
			return true
		case errors.Is(err, bus.ErrFormat):
			p.fail(err)
			return false
		case errors.Is(err, checkpoint.ErrFenced), ctx.Err() != nil:
			return false
		case pause == time.Second:
			p.alarmIfConnected(alarmCheckpoint, err)
		}
		if !bus.Sleep(ctx, pause) {
			return false
		}
	}
}

var errNotHeld = errors.New("the partition's lease has not been renewed")

func (p *partition) attach() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.partitions[p.number] = p
	bus.Signal(p.reread)
}

func (p *partition) detach() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.partitions[p.number], p.closed = nil, true
	bus.Signal(p.reread)
}

// open starts serving once the fold has caught up.
func (p *partition) open(ctx context.Context) {
	if bus.Await(ctx, p.Log, fmt.Sprintf("partition %d to catch up with the log", p.number), p.catchUp) != nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serving = true
	p.wake()
}

// catchUp waits until the fold has seen all that the log holds now.
func (p *partition) catchUp(ctx context.Context) error {
	end, err := feed.Last(ctx, p.stream, siplog.Subject(p.number))
	if err != nil {
		return err
	}
	// The times differ if the log has gone backwards and the reader has yet to notice.
	return p.await(ctx, func() bool {
		return p.cursor.Sequence >= end.Sequence && max(p.cursor.Stored, p.table.Stored()) >= end.Stored
	})
}

// await waits for a condition, which it tests under the lock.
func (p *partition) await(ctx context.Context, met func() bool) error {
	for {
		p.mu.Lock()
		if met() {
			p.mu.Unlock()
			return nil
		}
		if p.moved == nil {
			p.moved = make(chan struct{})
		}
		moved := p.moved
		p.mu.Unlock()
		select {
		case <-moved:
		case <-ctx.Done():
			return fmt.Errorf("partition %d is behind the log: %w", p.number, ctx.Err())
		}
	}
}

// advance, wake and apply are called under the lock.
func (p *partition) advance(to feed.Cursor) {
	p.cursor = to
	p.wake()
}

func (p *partition) wake() {
	if p.moved != nil {
		close(p.moved)
		p.moved = nil
	}
}

func (p *partition) apply(e *siplog.Entry, at feed.Cursor) *projection.Output {
	out := p.table.Apply(e, at.Sequence, at.Stored)
	if e.Type == siplog.Tick {
		p.tickSent = time.Time{}
	} else if e.Seq != 0 && at.Stored-e.Time.UnixNano() > int64(spooled) {
		p.drained = time.Now()
	}
	p.index.AddEntry(e, at)
	for i := range out.Events {
		switch event := &out.Events[i]; {
		case event.Call != nil:
			p.index.AddCall(event.Call, event.Data)
		case event.Transfer != nil:
			p.index.AddTransfer(event.Transfer, event.Data)
		}
		p.derived = out.Events[i].Position
	}
	return out
}
