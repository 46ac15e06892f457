package journal

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/siplog"
)

var errStalled = errors.New("JetStream did not acknowledge in time")

// keeper is the journal's goroutine. It decides where each record is kept, and
// then runs its Then. It never touches the NATS connection.
type keeper struct {
	*Journal
	log   *slog.Logger
	stall time.Duration
	spool *spool
	gaps  gaps
	drain drain
	// dropping is set from the first entry that found no room until there is room again.
	dropping bool

	timer *time.Timer
	// alarm is when timer fires, or zero.
	alarm time.Time
}

func (k *keeper) run() {
	k.timer = time.NewTimer(0)
	defer k.timer.Stop()
	var closing context.Context
	var giveUp <-chan struct{}
	for {
		select {
		case ack := <-k.sender.acks:
			k.settle(k.sender.read(ack))
		case fault := <-k.sender.faults:
			k.settle(fault)
		case <-k.wake:
		case <-k.timer.C:
			k.alarm = time.Time{}
		case closing = <-k.closing:
			giveUp, k.drain.failed, k.drain.retryAt = closing.Done(), false, time.Time{}
		case <-giveUp:
		}
		// Acks come first, so that a pause of this process is not taken for one of NATS.
		for range len(k.sender.acks) {
			k.settle(k.sender.read(<-k.sender.acks))
		}
		k.step()
		if closing != nil && (closing.Err() != nil || k.drain.failed || (!k.Spooling() && k.Backlog() == 0)) {
			k.err = k.shut()
			close(k.done)
			return
		}
	}
}

// waiting returns the queue as it is now. It is good until the next release.
func (k *keeper) waiting() []*pending {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.queue
}

func find(flight []*pending, ticket uint64) *pending {
	if len(flight) == 0 || ticket < flight[0].ticket || ticket-flight[0].ticket >= uint64(len(flight)) {
		return nil // the answer to an attempt that was given up
	}
	return flight[ticket-flight[0].ticket]
}

func (k *keeper) settle(r result) {
	if k.Spooling() {
		k.settleDrained(r)
	} else if p := find(k.waiting(), r.ticket); p != nil {
		if p.settled = r.err == nil; !p.settled {
			k.startSpooling(r.err)
		}
	}
}

func (k *keeper) step() {
	now := time.Now()
	if !k.Spooling() {
		queue := k.waiting()
		n := 0
		for n < len(queue) && queue[n].settled {
			n++
		}
		stalled := n < len(queue) && now.Sub(queue[n].since) >= k.stall
		if k.release(queue[:n], now); stalled {
			k.startSpooling(errStalled)
		}
	}
	if k.Spooling() {
		// While the last of the spool is on its way, new records wait for it. Under
		// steady load the spool would otherwise never be empty.
		if queue := k.waiting(); len(queue) > 0 && (!k.drain.finishing || now.Sub(queue[0].since) >= k.stall) {
			k.drain.finishing = false
			k.divert(queue)
		}
		k.advanceDrain(now)
		k.metrics.spoolBytes.Set(float64(k.spool.bytes))
	}
	k.watch(now)
}

// watch makes sure that the keeper wakes when the oldest record stalls. The timer
// is left alone while it is early enough, which under load is nearly always.
func (k *keeper) watch(now time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.queue) > 0 {
		k.wakeBy(k.queue[0].since.Add(k.stall), now)
	}
	if k.Spooling() {
		k.wakeBy(k.drain.deadline(), now)
	}
	k.watched = !k.alarm.IsZero() && k.alarm.Sub(now) <= k.stall
	for !k.Spooling() && len(k.flushes) > 0 && k.flushes[0].upTo <= k.released {
		close(k.flushes[0].done)
		k.flushes = k.flushes[1:]
	}
}

func (k *keeper) wakeBy(deadline, now time.Time) {
	if k.alarm.IsZero() || deadline.Before(k.alarm) {
		k.alarm = deadline
		k.timer.Reset(deadline.Sub(now))
	}
}

// release runs Then for the first records of the queue, and removes them.
func (k *keeper) release(safe []*pending, now time.Time) {
	if len(safe) == 0 {
		return
	}
	for _, p := range safe {
		k.metrics.delay.Observe(now.Sub(p.since).Seconds())
		if p.Then != nil {
			p.Then()
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.released += uint64(len(safe))
	if len(k.queue) <= 2*len(safe) {
		k.queue = slices.Delete(k.queue, 0, len(safe)) // keeps the array, at no more cost than the loop above
	} else {
		clear(safe)
		k.queue = k.queue[len(safe):]
	}
}

func (k *keeper) startSpooling(cause error) {
	k.mu.Lock()
	k.spooling.Store(true)
	k.mu.Unlock()
	k.sender.recall()
	k.drain = drain{}
	k.metrics.stalls.Inc()
	k.log.Warn("the journal is spooling to disk", "cause", cause)
}

func (k *keeper) stopSpooling() {
	k.log.Info("the journal's spool is drained")
	k.drain, k.dropping = drain{}, false
	k.mu.Lock()
	defer k.mu.Unlock()
	k.spooling.Store(false)
	k.sender.send(k.queue)
}

// divert spools the queue, and drops what finds no room.
func (k *keeper) divert(queue []*pending) {
	rest := slices.DeleteFunc(slices.Clone(queue), func(p *pending) bool { return p.settled })
	// A gap is told before what follows it, and only once there is real room, or every entry would have its own.
	if k.dropping && k.spool.roomy() && k.spoolGaps() == nil {
		k.dropping = false
	}
	var err error
	if !k.dropping {
		var n int
		n, err = k.spool.append(rest, false)
		rest = rest[n:]
	}
	for _, p := range rest {
		k.drop(p.Entry.Partition, p.Entry.Time)
	}
	if err != nil {
		k.dropping = true
		k.log.Error("the journal is dropping entries", "error", err)
		// The start of the gap is told at once, in case the process dies. Failing that, it is told later.
		_ = k.spoolGaps()
	}
	k.release(queue, time.Now())
}

func (k *keeper) drop(partition int, at time.Time) {
	k.gaps.add(partition, at)
	k.metrics.dropped.Inc()
}

func (k *keeper) spoolGaps() error {
	entries := k.gaps.entries()
	n, err := k.spool.append(entries, true)
	k.gaps.forget(entries[:n])
	return err
}

func (k *keeper) shut() error {
	k.mu.Lock()
	k.closed = true
	k.mu.Unlock()
	if queue := k.waiting(); len(queue) > 0 {
		k.spooling.Store(true)
		k.divert(queue)
	}
	// Gaps on their way from memory are in no segment.
	_, err := k.spool.append(slices.DeleteFunc(k.drain.batch, func(p *pending) bool {
		return p.settled || p.Entry.Type != siplog.Gap
	}), true)
	k.sender.close()
	return errors.Join(err, k.spoolGaps(), k.spool.close())
}
