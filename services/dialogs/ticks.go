package dialogs

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/siplog"
)

const (
	precision = 100 * time.Millisecond
	// spooled is the age on arrival from which an edge's entry is taken to come from its spool.
	spooled = time.Second
	// longestHold keeps timers working beside an edge whose clock is slow, and whose entries all look old.
	longestHold = time.Minute
	// tickTime is when a tick that has not come back counts as lost.
	tickTime = 2 * time.Second
)

// tick appends a tick to each partition whose timers are due. It holds back
// while the log may be missing entries that an edge has spooled, since a timer
// would then fire for want of a message that has long arrived.
func (r *replica) tick(ctx context.Context) {
	clock := time.NewTicker(precision)
	defer clock.Stop()
	reconnects, away, free := r.NATS.Stats().Reconnects, time.Now(), time.Now()
	for now := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-clock.C:
		}
		before := now
		if now = time.Now(); now.Sub(before) > r.pace.term/2 {
			away = now // the process was paused, perhaps with its whole machine
		}
		if n := r.NATS.Stats().Reconnects; n != reconnects {
			reconnects, away = n, now
			bus.Signal(r.reread) // the consumer may have gone with the server, and the log may have changed
		}
		if !r.NATS.IsConnected() {
			away = now
			continue
		}
		r.mu.Lock()
		lapsed := r.lapsed()
		if lapsed && now.Sub(away) > r.pace.term {
			r.alarm(alarmLease, errors.New("NATS is up but does not renew the leases: its disk may be full, or it has no quorum"))
		}
		if now.Sub(away) < r.pace.settle || now.Sub(r.drained) > spooled {
			free = now
		}
		var ticks []siplog.Entry
		if now.Sub(away) >= r.pace.settle && (free.Equal(now) || now.Sub(free) > longestHold) {
			ticks = r.dueTicks(now)
		}
		r.mu.Unlock()
		for _, e := range ticks {
			_ = r.NATS.PublishMsg(e.Msg()) // one that is lost is sent again after tickTime
		}
	}
}

func (r *replica) lapsed() bool {
	for _, p := range r.partitions {
		if p != nil && !p.lease.Held() {
			return true
		}
	}
	return false
}

func (r *replica) dueTicks(now time.Time) (ticks []siplog.Entry) {
	stamp := siplog.Stamp(now)
	for _, p := range r.partitions {
		if p == nil || !p.serving || !p.lease.Held() || now.Sub(p.tickSent) < tickTime {
			continue
		}
		if next := p.table.NextTick(); !next.IsZero() && !next.After(stamp) {
			p.tickSent = now
			ticks = append(ticks, siplog.Entry{
				Type: siplog.Tick, Source: eventlog.Source, Time: stamp, Partition: p.number,
				Key: "tick." + strconv.Itoa(p.number) + "." + strconv.FormatInt(stamp.UnixMicro(), 10),
			})
		}
	}
	return ticks
}
