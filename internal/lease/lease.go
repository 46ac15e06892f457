// Package lease shares a service's partitions evenly among its replicas.
//
// A replica that stops cleanly, or restarts under the same name, hands over at
// once. One that dies or is cut off loses its partitions after about 7 seconds.
// No lease can stop a paused process from acting when it wakes, so an owner asks
// Held before it acts, and guards what it stores with Token or a compare-and-set.
package lease

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
)

// Bucket holds one key for each group.
const Bucket = "BATON_LEASES"

// DefaultTerm is how long a replica's leases last after it was last heard.
const DefaultTerm = 5 * time.Second

// Options describe one replica of a group.
type Options struct {
	// Group is the service's name, such as "dialogs".
	Group string
	// Name is the replica's. It should last over a restart.
	Name       string
	Partitions int
	NATS       *nats.Conn
	// Storage gives the number of the bucket's replicas.
	Storage config.NATS
	Log     *slog.Logger
	// Term defaults to DefaultTerm, and must be the same in the whole group.
	Term time.Duration
}

// Lease is the right to one partition.
type Lease struct {
	Partition int
	// Token is higher than that of every earlier lease in the group.
	Token uint64

	share *Share
	stop  context.CancelFunc
	// leaving is set once the owner has been asked to stop, and done once it has.
	leaving    bool
	done, lost atomic.Bool
}

// Held reports whether no other replica can have the partition now. It is false
// while NATS is out of reach, and true again if nobody took over meanwhile. It
// stays true while an owner that was asked to hand over finishes its work.
func (l *Lease) Held() bool { return !l.lost.Load() && l.share.renewed() }

// Share is one replica's part in a group.
type Share struct {
	Options
	id    string
	began time.Time
	// until is when the leases lapse, as a time since began.
	until atomic.Int64
	// quota is how many partitions this replica should have, and count how many it has.
	quota, count atomic.Int64
	wake         chan struct{}

	// The rest belongs to Run.
	kv        jetstream.KeyValue
	leases    map[int]*Lease
	heard     map[string]sighting
	lastRound time.Time
	owners    sync.WaitGroup
}

// New returns a share that holds nothing until it is Run.
func New(o Options) *Share {
	if o.Term == 0 {
		o.Term = DefaultTerm
	}
	return &Share{
		Options: o, id: rand.Text(), began: time.Now(), wake: make(chan struct{}, 1),
		leases: map[int]*Lease{}, heard: map[string]sighting{},
	}
}

func (s *Share) renewed() bool { return time.Since(s.began) < time.Duration(s.until.Load()) }

// Ready returns nil if this replica holds its even share.
func (s *Share) Ready() error {
	if !s.renewed() {
		return errors.New("no lease on any partition: is NATS JetStream up?")
	}
	if short := s.quota.Load() - s.count.Load(); short > 0 {
		return fmt.Errorf("waiting for other replicas to hand over %d partitions", short)
	}
	return nil
}

// Count returns how many partitions this replica holds and is not handing over.
func (s *Share) Count() int { return int(s.count.Load()) }

// Run takes part in the group until ctx ends, and waits for NATS as needed. It
// calls own on a goroutine for each partition gained. The context given to own
// ends when the partition is to be handed over or is lost, and own should then
// return within a few seconds. An own that returns early gives the lease up, and
// may be called again with a new one. Run returns after every own has, with an
// error only for a stored format that it does not know.
func (s *Share) Run(ctx context.Context, own func(context.Context, *Lease)) error {
	sub, err := s.NATS.Subscribe(s.nudges(), func(msg *nats.Msg) {
		if string(msg.Data) != s.id {
			s.nudge()
		}
	})
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", s.nudges(), err)
	}
	defer func() { _ = sub.Unsubscribe() }() // fails only on a closed connection
	defer s.leave(ctx)
	beat := time.NewTicker(s.beat())
	defer beat.Stop()
	for {
		err := bus.Await(ctx, s.Log, "the partition leases", func(attempt context.Context) error {
			t, err := s.update(attempt, s.renew)
			if err == nil {
				s.follow(ctx, t, own)
			}
			return err
		})
		if errors.Is(err, bus.ErrFormat) {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-beat.C:
		case <-s.wake:
		}
	}
}

func (s *Share) beat() time.Duration { return s.Term / 8 }

// nudges is where a replica says that owners or members have changed, to save the others a beat's wait.
func (s *Share) nudges() string { return "baton.internal.lease." + s.Group }

func (s *Share) nudge() { bus.Signal(s.wake) }

// follow starts and stops owners to match a table that has just been stored.
func (s *Share) follow(ctx context.Context, t *table, own func(context.Context, *Lease)) {
	for p, l := range s.leases {
		if t.Grants[p] != (grant{s.id, l.Token}) {
			if !l.lost.Swap(true) && !l.done.Load() {
				s.Log.Warn("lost a partition, having been out of touch for too long", "partition", p)
			}
			l.leaving = true
			if l.stop(); l.done.Load() {
				delete(s.leases, p)
			}
		}
	}
	// Only now that the lost ones are marked may the rest count as renewed.
	quota := t.quota(s.id, s.Partitions)
	s.quota.Store(int64(quota))
	s.until.Store(int64(s.lastRound.Sub(s.began) + s.Term))
	room := quota
	for p := range s.Partitions {
		if g := t.Grants[p]; g.Member == s.id && s.leases[p] == nil {
			s.start(ctx, &Lease{Partition: p, Token: g.Token, share: s}, own)
		}
		if l := s.leases[p]; l != nil && !l.leaving {
			if room--; room < 0 {
				l.leaving = true
				l.stop()
			}
		}
	}
	s.count.Store(int64(quota - max(room, 0)))
}

func (s *Share) start(ctx context.Context, l *Lease, own func(context.Context, *Lease)) {
	ctx, l.stop = context.WithCancel(ctx)
	s.leases[l.Partition] = l
	s.owners.Go(func() {
		own(ctx, l)
		bus.Sleep(ctx, min(s.beat(), time.Second)) // so that an owner that keeps giving up does not spin
		l.done.Store(true)
		s.nudge()
	})
}

// leave stops every owner and then frees their partitions.
func (s *Share) leave(ctx context.Context) {
	for _, l := range s.leases {
		l.stop()
	}
	s.owners.Wait()
	s.until.Store(0)
	if s.lastRound.IsZero() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if _, err := s.update(ctx, func(t *table) { t.remove(s.id) }); err != nil {
		s.Log.Warn("could not hand the partitions over, so their leases will have to lapse", "error", err)
	}
}
