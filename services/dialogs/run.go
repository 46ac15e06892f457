// Package dialogs is the service that folds the log into calls, publishes their
// events and answers queries. docs/storage.md gives the design.
package dialogs

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/index"
	"github.com/baton-sip/baton/services/dialogs/internal/outbox"
)

// pace holds the service's own delays. None of them bears on the state or the events.
type pace struct {
	// checkpoint bounds how much of the log a takeover reads again.
	checkpoint time.Duration
	// settle is how long edges get to start draining their spools once NATS is back.
	settle time.Duration
	term   time.Duration
}

// requestTime bounds a request to JetStream.
const requestTime = 3 * time.Second

// replica is one running copy of the service.
type replica struct {
	service.Env
	pace      pace
	name      string
	js        jetstream.JetStream
	stream    jetstream.Stream
	publisher *outbox.Publisher
	index     *index.Index
	metrics   *metrics
	// fail stops the service for what waiting cannot mend.
	fail func(error)
	// reread asks the reader to start again, and backfills limits how many partitions read history at once.
	reread, backfills chan struct{}

	// mu guards what follows, and the state of every partition.
	mu         sync.Mutex
	partitions [ident.Partitions]*partition
	// pending is how many entries the reader has to come, and reading when the last one was stored.
	pending uint64
	reading int64
	// drained is when an edge's spool was last seen to be draining.
	drained time.Time
}

// Run runs the service until ctx ends.
func Run(ctx context.Context, env service.Env) error {
	return run(ctx, env, pace{checkpoint: 5 * time.Second, settle: 3 * time.Second, term: lease.DefaultTerm})
}

func run(parent context.Context, env service.Env, pace pace) error {
	ctx, fail := context.WithCancelCause(parent)
	defer fail(nil)
	settings := env.Config.Get()
	r := &replica{Env: env, pace: pace, name: settings.Name, fail: fail, reread: make(chan struct{}, 1), backfills: make(chan struct{}, 2)}
	share := lease.New(lease.Options{
		Group: service.Dialogs, Name: r.name, Partitions: ident.Partitions,
		NATS: env.NATS, Storage: settings.NATS, Log: env.Log, Term: pace.term,
	})
	env.Health.Check(service.Dialogs, func(context.Context) error { return r.ready(share) })
	r.metrics = newMetrics(r)
	if err := env.Metrics.Register(r.metrics); err != nil {
		return fmt.Errorf("register metrics: %w", err)
	}
	defer env.Metrics.Unregister(r.metrics)
	r.index = index.Open(filepath.Join(env.Dir, "index.v1"), func(err error) { r.alarm(alarmIndex, err) })
	defer r.index.Close()

	if err := bus.Await(ctx, env.Log, "NATS JetStream", r.connect); err != nil {
		return service.UnlessStopped(parent, err)
	}
	var work sync.WaitGroup
	work.Go(func() { r.read(ctx) })
	work.Go(func() { r.tick(ctx) })
	work.Go(func() { r.prune(ctx) })
	fail(share.Run(ctx, r.own))
	work.Wait()
	return service.UnlessStopped(parent, context.Cause(ctx))
}

func (r *replica) connect(ctx context.Context) (err error) {
	if r.publisher, err = outbox.NewPublisher(r.NATS); err != nil {
		return err
	}
	if r.js, err = bus.Streams(ctx, r.NATS, r.Config.Get().NATS); err == nil {
		r.stream, err = r.js.Stream(ctx, schemas.StreamSIP)
	}
	return err
}

// recreate makes the streams again if err says that one has been deleted.
func (r *replica) recreate(ctx context.Context, err error) {
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		ctx, cancel := context.WithTimeout(ctx, requestTime)
		defer cancel()
		_, _ = bus.Streams(ctx, r.NATS, r.Config.Get().NATS) // the caller reports err, and tries again
	}
}

// openLog returns the log with its state as it is now.
func (r *replica) openLog(ctx context.Context) (jetstream.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	stream, err := r.js.Stream(ctx, schemas.StreamSIP)
	if err != nil {
		r.recreate(ctx, err)
		return nil, fmt.Errorf("stream %s: %w", schemas.StreamSIP, err)
	}
	if info := stream.CachedInfo(); info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") {
		return nil, fmt.Errorf("stream %s has no leader", schemas.StreamSIP) // and a follower may be behind
	}
	return stream, nil
}

func (r *replica) ready(share *lease.Share) error {
	if !r.NATS.IsConnected() {
		return errors.New("not connected to NATS")
	}
	if err := share.Ready(); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if loading := share.Count() - r.served(); loading > 0 {
		return fmt.Errorf("%d partitions are still being read", loading)
	}
	return nil
}

// served counts the partitions that have caught up since they were taken. The caller holds the lock.
func (r *replica) served() (n int) {
	for _, p := range r.partitions {
		if p != nil && p.serving {
			n++
		}
	}
	return n
}
