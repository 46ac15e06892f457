// Package subscription is the notifier of RFC 6665, for the dialog and reg packages.
//
// Every NOTIFY is stored with its subscription, by compare-and-set, before it is
// sent. So a CSeq or a version is used for one content only, whoever takes over
// sends that same NOTIFY again, and a former owner can send nothing new.
package subscription

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/services/notifier/internal/board"
)

// Options are what a Table works with.
type Options struct {
	Config        *config.Live
	Log           *slog.Logger
	NATS          *nats.Conn
	Calls         *board.Calls
	Registrations *board.Registrations
}

// Table holds one replica's subscriptions.
type Table struct {
	Options
	store   store
	metrics metrics

	// guard covers the rest, and is never held while waiting.
	guard      sync.Mutex
	partitions [ident.Partitions]*partition
	loading    int
	unclaimed  [ident.Partitions][]unclaimed
	byWatcher  map[string]int
}

type metrics struct {
	subscriptions        *prometheus.GaugeVec
	subscribes, notifies *prometheus.CounterVec
	partitions           prometheus.Gauge
	storeFailures        prometheus.Counter
}

// New returns a table that keeps its subscriptions in bucket, which is Bucket.
func New(o Options, js jetstream.JetStream, bucket jetstream.KeyValue, registry prometheus.Registerer) *Table {
	with := promauto.With(registry)
	t := &Table{Options: o, store: store{js, bucket}, byWatcher: map[string]int{}, metrics: metrics{
		subscriptions: with.NewGaugeVec(prometheus.GaugeOpts{
			Name: "baton_notifier_subscriptions", Help: "Subscriptions that this replica serves.",
		}, []string{"event"}),
		subscribes: with.NewCounterVec(prometheus.CounterOpts{
			Name: "baton_notifier_subscribes_total", Help: "SUBSCRIBE requests, by the status of the response.",
		}, []string{"status"}),
		notifies: with.NewCounterVec(prometheus.CounterOpts{
			Name: "baton_notifier_notifies_total", Help: "NOTIFY requests: accepted, failed, or undelivered and to be sent again.",
		}, []string{"event", "result"}),
		partitions: with.NewGauge(prometheus.GaugeOpts{
			Name: "baton_notifier_partitions", Help: "Partitions of subscriptions that this replica owns.",
		}),
		storeFailures: with.NewCounter(prometheus.CounterOpts{
			Name: "baton_notifier_store_failures_total", Help: "Writes of a subscription that failed.",
		}),
	}}
	for event := range contentTypes {
		t.metrics.subscriptions.WithLabelValues(event)
	}
	return t
}

// Ready returns nil unless a partition is still being read.
func (t *Table) Ready() error {
	t.guard.Lock()
	defer t.guard.Unlock()
	if t.loading > 0 {
		return fmt.Errorf("reading the subscriptions of %d partitions", t.loading)
	}
	return nil
}

// Own serves a partition's subscriptions until ctx ends. It leaves them as they are, for the next owner.
func (t *Table) Own(ctx context.Context, l *lease.Lease) {
	all, err := t.load(ctx, l.Partition)
	if err != nil {
		return
	}
	p := &partition{Table: t, lease: l, ctx: ctx, subscriptions: map[string]*subscription{}}
	p.admitting.Lock()
	for _, st := range all {
		p.adopt(st, 0)
	}
	p.admitting.Unlock()
	t.setOwner(l.Partition, p)
	t.metrics.partitions.Inc()

	for cfg := t.Config.Get(); bus.Sleep(ctx, 500*time.Millisecond); {
		if now := t.Config.Get(); now != cfg { // rights may have changed
			cfg = now
			p.wakeAll()
		}
	}
	t.metrics.partitions.Dec()
	t.setOwner(l.Partition, nil)
	p.wakeAll() // also waits for the request that is being let in, after which none starts a goroutine
	p.running.Wait()
}

func (t *Table) load(ctx context.Context, partition int) (all []stored, err error) {
	note := func(change int) {
		t.guard.Lock()
		defer t.guard.Unlock()
		t.loading += change
	}
	note(+1)
	defer note(-1)
	err = bus.Await(ctx, t.Log, "the stored subscriptions", func(context.Context) error { // the list has a longer deadline of its own
		all, err = t.store.list(ctx, partition, func(err error) { t.Log.Error("passing over a subscription", "error", err) })
		return err
	})
	return all, err
}

func (p *partition) wakeAll() {
	p.admitting.Lock()
	defer p.admitting.Unlock()
	for _, s := range p.subscriptions {
		s.wake()
	}
}

func (t *Table) count(r *record, change int) {
	t.metrics.subscriptions.WithLabelValues(r.Event).Add(float64(change))
	t.guard.Lock()
	defer t.guard.Unlock()
	if t.byWatcher[r.watcher()] += change; t.byWatcher[r.watcher()] == 0 {
		delete(t.byWatcher, r.watcher())
	}
}

func (t *Table) held(watcher string) int {
	t.guard.Lock()
	defer t.guard.Unlock()
	return t.byWatcher[watcher]
}
