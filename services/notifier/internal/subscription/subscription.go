package subscription

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/notifier/internal/board"
)

const (
	// transaction outlasts a NOTIFY's Timer F. It is also how long past its expiry a subscription may try to say so.
	transaction = 40 * time.Second
	// storeRetry is the pause when a record cannot be written.
	storeRetry = 200 * time.Millisecond
	// mostRefusals is how many NOTIFYs in a row a watcher may refuse, with a status that spares its subscription.
	mostRefusals = 3
)

// subscription sends one watcher its NOTIFYs, one at a time, from a goroutine of its own.
type subscription struct {
	*partition
	signal chan struct{}
	watch  *board.Watch

	// mu guards the rest. It is held while the record is written, and not while a NOTIFY is in flight.
	mu sync.Mutex
	stored
	// unsaved says that the record differs from the bucket's.
	unsaved bool
	// finished says that no more is to be sent, and gone that no more is to be written either.
	finished, gone bool
	// responding counts the responses that must leave before the next NOTIFY.
	responding int
	// attempt counts the times that Pending found no way to the watcher, and refusals the NOTIFYs refused in a row.
	attempt, refusals int
	notBefore         time.Time
	// blind is since when the state that is owed has been unknown, and excused whether the watcher was told.
	blind   time.Time
	excused bool
	// allowed is whether the watcher has rights under the configuration in judged.
	judged  *config.Config
	allowed bool
}

func (s *subscription) wake() { bus.Signal(s.signal) }

func (s *subscription) run(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		s.mu.Lock()
		due, next := s.prepare(ctx, time.Now())
		sent, attempt, gone := s.record, s.attempt, s.gone
		s.mu.Unlock()
		switch {
		case gone:
			return
		case due:
			if status, err := s.send(ctx, &sent, attempt); ctx.Err() == nil {
				s.settle(&sent, status, err, time.Now())
			}
		default:
			timer.Reset(time.Until(next))
			select {
			case <-ctx.Done():
			case <-s.signal:
			case <-timer.C:
			}
		}
	}
}

// prepare stores the next NOTIFY as Pending and returns true, or returns when to look again.
func (s *subscription) prepare(ctx context.Context, now time.Time) (bool, time.Time) {
	limit := s.Expires.Add(transaction)
	switch {
	case s.gone:
		return false, now
	case s.responding > 0:
		return false, now.Add(transaction)
	case !s.lease.Held():
		return false, now.Add(storeRetry)
	case s.finished || now.After(limit):
		err := s.commit(ctx, record{Over: true, RemoteCSeq: s.RemoteCSeq, CSeq: s.CSeq, Version: s.Version})
		s.finished, s.gone = true, s.gone || err == nil
		return false, now.Add(storeRetry)
	}
	d := draft{record: s.record, again: s.notBefore}
	if !now.Before(s.notBefore) {
		d = s.compose(now)
	}
	if s.unsaved || d.Pending != s.Pending {
		if err := s.commit(ctx, d.record); err != nil {
			return false, now.Add(storeRetry)
		}
	}
	s.Calls.Told(s.watch, d.told)
	return s.Pending != nil && !now.Before(s.notBefore), d.again
}

// commit makes next the record, once it is stored. If somebody else has written
// meanwhile, the subscription goes on from that, or is gone if they own it now.
func (s *subscription) commit(ctx context.Context, next record) error {
	next.Owner = s.lease.Token
	revision, err := s.store.put(ctx, s.key, next, s.revision)
	if err == nil {
		s.revision, s.unsaved = revision, false
		if !next.Over {
			s.record = next
		}
		return nil
	}
	s.metrics.storeFailures.Inc()
	if !lease.Conflict(err) {
		return err
	}
	switch current, readErr := s.store.get(ctx, s.key); {
	case readErr != nil:
		s.gone = errors.Is(readErr, bus.ErrFormat)
	case current.Owner > s.lease.Token:
		s.gone = true
	case current.revision == 0 || current.CSeq < s.CSeq: // the bucket was lost or restored, and memory knows better
		s.revision = current.revision
	case current.Over:
		s.gone = true
	default:
		s.stored, s.unsaved, s.judged = current, true, nil
	}
	return err
}

// send returns the answer to a record's Pending. Whoever sends the same attempt
// again, after a takeover too, makes the same command, which is then no new NOTIFY.
func (s *subscription) send(ctx context.Context, r *record, attempt int) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, transaction)
	defer cancel()
	message := r.notify(r.Pending)
	result, err := command.Do(ctx, s.NATS, command.Command{
		ID:   "notify-" + ident.Hash(24, string(message), r.Flow.String(), strconv.Itoa(attempt)),
		Edge: r.Flow.Edge, Send: &command.Send{Message: message, Flow: r.Flow, Party: r.Subscriber},
	})
	return result.Status, err
}

// fatal holds the responses to a NOTIFY that end its subscription (RFC 6665 section 4.2.2).
var fatal = []int{404, 405, 408, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604}

// settle takes the outcome of a NOTIFY. The next commit stores it.
func (s *subscription) settle(sent *record, status int, err error, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := sent.Pending
	if s.CSeq != sent.CSeq {
		return
	}
	// A watcher that has refreshed meanwhile is alive, perhaps at a new address.
	moved := status == 408 && s.RemoteCSeq != sent.RemoteCSeq
	if status == 430 || status == 503 || moved || bus.Code(err) >= 500 {
		// The phone may yet come back on a new connection. The same NOTIFY then leaves no gap in the versions.
		s.metrics.notifies.WithLabelValues(n.Event, "undelivered").Inc()
		if s.RemoteCSeq == sent.RemoteCSeq {
			s.notBefore = now.Add(time.Second << min(s.attempt, 4))
		}
		if err == nil {
			s.attempt++
		}
		return
	}
	s.Pending, s.attempt, s.unsaved, s.finished = nil, 0, true, s.finished || n.Last
	if sipmsg.IsSuccess(status) {
		s.metrics.notifies.WithLabelValues(n.Event, "accepted").Inc()
		s.refusals = 0
		return
	}
	s.metrics.notifies.WithLabelValues(n.Event, "failed").Inc()
	if n.Event == eventRefer && status != 408 { // it concerns that usage alone (RFC 5057 section 5.1)
		return
	}
	if s.refusals++; s.refusals < mostRefusals && !slices.Contains(fatal, status) {
		s.Owed, s.notBefore = true, now.Add(time.Second)
	} else if !s.finished {
		s.finished = true
		s.Log.Info("ended a subscription whose NOTIFY failed", "status", status, "error", err,
			"subscriber", s.Subscriber, "event", s.Event, "user", s.User, "call_id", s.CallID)
	}
}

// over reports whether the subscription can take no more requests. It needs the lock.
func (s *subscription) over(now time.Time) bool { return s.gone || s.finished || s.ended(now) }

func (s *subscription) hasRights() bool {
	if cfg := s.Config.Get(); cfg != s.judged {
		s.judged, s.allowed = cfg, s.mayWatch(cfg)
	}
	return s.allowed
}
