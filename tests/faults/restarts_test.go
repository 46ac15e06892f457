//go:build faults

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

func TestARollingRestartFailsNothing(t *testing.T) {
	t.Parallel()
	c, ctx := cluster.Start(t, cluster.Options{Replicas: cluster.Full()}), patiently(t)
	k := newChecker(c)
	var users sync.WaitGroup
	var rolled atomic.Bool
	var completed [4]atomic.Int64
	defer users.Wait()
	defer rolled.Store(true)
	for i, kind := range []kind{blind, consult, splice, plain} {
		for user := range 2 {
			users.Go(func() {
				for random := rand.New(rand.NewPCG(uint64(i), uint64(user))); !rolled.Load() && !t.Failed(); completed[i].Add(1) {
					trial := newTrial(c, step{kind: kind}, random)
					if err := trial.prepare(ctx); err != nil {
						t.Errorf("%v: %v", trial, err)
					} else {
						trial.start(ctx)
						found := k.judge(ctx, trial)
						if outcome := k.outcome(trial); len(found) > 0 || (outcome != "succeeded" && outcome != "succeeded (relayed)" && kind != plain) {
							t.Errorf("%s, %v\n%s", outcome, found, k.evidence(trial))
						}
					}
					trial.close()
				}
			})
		}
	}
	total := func() (n int64) {
		for i := range completed {
			n += completed[i].Load()
		}
		return n
	}
	for _, program := range []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, service.API} {
		for _, n := range c.Nodes(program) {
			before := total()
			until(t, "load", func() bool { return total() >= before+3 || t.Failed() })
			n.Stop()
			n.Start()
			n.AwaitReady()
		}
	}
	rolled.Store(true)
	users.Wait()
	for _, v := range k.conclude(ctx) {
		t.Error(v)
	}
	t.Logf("%d blind, %d consultative and %d spliced transfers, and %d calls", completed[0].Load(), completed[1].Load(), completed[2].Load(), completed[3].Load())
}

func TestTakeoversTakeUnderTenSeconds(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Replicas: map[string]int{cluster.NATS: 3, service.Edge: 2, service.Dialogs: 2, service.Notifier: 2}})
	k, ctx := newChecker(c), patiently(t)
	owned := map[string]func(context.Context, *cluster.Node) (int, error){
		service.Dialogs: func(ctx context.Context, n *cluster.Node) (count int, err error) {
			status, err := query.Client{NATS: c.Conn}.Status(ctx)
			for _, p := range status.Partitions {
				if p.Owner == n.Name {
					count++
				}
			}
			return count, err
		},
		service.Notifier: func(ctx context.Context, n *cluster.Node) (int, error) {
			count, err := n.Metric(ctx, "baton_notifier_partitions")
			return int(count), err
		},
	}
	for _, program := range []string{service.Dialogs, service.Notifier} {
		awaitShare := func(n *cluster.Node, want int) {
			cluster.Eventually(t, n.Name+"'s partitions", func(ctx context.Context) error {
				if have, err := owned[program](ctx, n); have != want {
					return fmt.Errorf("it has %d, and not %d: %w", have, want, err)
				}
				return nil
			})
		}
		victim, heir := c.Nodes(program)[0], c.Nodes(program)[1]
		for _, harm := range []string{kill, pause} {
			awaitShare(victim, ident.Partitions/2)
			awaitShare(heir, ident.Partitions/2)
			trial := transferred(t, k, step{kind: plain})
			heal, began := fault{harm: harm, random: rand.New(rand.NewPCG(1, 1))}.inject([]*cluster.Node{victim}), time.Now()
			awaitShare(heir, ident.Partitions)
			took := time.Since(began)
			if t.Logf("%s %s: taken over in %.1f s", harm, program, took.Seconds()); took > 10*time.Second {
				t.Errorf("that is over 10 s")
			}
			expectNone(t, k, trial, k.judge(ctx, trial))
			heal()
		}
	}
	for _, v := range k.conclude(ctx) {
		t.Error(v)
	}
}

func TestASplicedCallOutlivesRetention(t *testing.T) {
	t.Parallel()
	c, ctx := cluster.Start(t, cluster.Options{Replicas: small(), Storage: "log: {max_age: 15s}"}), patiently(t)
	k := newChecker(c)
	trial := transferred(t, k, step{kind: splice})
	last := k.read[schemas.StreamSIP]
	cluster.Eventually(t, "retention", func(ctx context.Context) error {
		stream, err := c.JS.Stream(ctx, schemas.StreamSIP)
		if err == nil && stream.CachedInfo().State.FirstSeq <= last {
			err = fmt.Errorf("the log still starts at %d", stream.CachedInfo().State.FirstSeq)
		}
		return err
	})
	for _, n := range append(c.Nodes(service.Edge), c.Nodes(service.Dialogs)...) {
		n.Kill()
		n.Start()
	}
	c.AwaitReady()
	expectNone(t, k, trial, k.judge(ctx, trial))
}
