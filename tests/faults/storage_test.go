package faults

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

func awaitMetric(t *testing.T, n *cluster.Node, name string, want func(float64) bool) {
	t.Helper()
	cluster.Eventually(t, n.Name+"'s "+name, func(ctx context.Context) error {
		if value, err := n.Metric(ctx, name); err != nil || !want(value) {
			return fmt.Errorf("it is %v: %w", value, err)
		}
		return nil
	})
}

func raised(value float64) bool { return value > 0 }

func withoutTransfers() map[string]int {
	replicas := small()
	replicas[cluster.Temporal], replicas[service.Transfers], replicas[service.API] = 0, 0, 0
	return replicas
}

func TestServicesWaitForNATSAndTemporal(t *testing.T) {
	t.Parallel()
	c := cluster.New(t, cluster.Options{Replicas: small()})
	var waiting []*cluster.Node
	for _, program := range []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, service.API} {
		for _, n := range c.Nodes(program) {
			if n.Start(); program != service.Edge {
				waiting = append(waiting, n)
			}
		}
	}
	expectUnready := func(n *cluster.Node) {
		t.Helper()
		cluster.Eventually(t, n.Name, func(ctx context.Context) error { _, err := n.Get(ctx, "/healthz"); return err })
		if _, err := n.Get(patiently(t), "/readyz"); err == nil {
			t.Errorf("%s is ready too early", n.Name)
		}
	}
	for _, n := range waiting {
		expectUnready(n)
	}
	edge := c.Nodes(service.Edge)[0]
	edge.AwaitReady()
	out, in := connect(t, direct(t, edge.Address, named("early")), direct(t, edge.Address, named("bird")))
	exercise(t, out, in)

	c.Nodes(cluster.NATS)[0].Start()
	c.Nodes(service.Dialogs)[0].AwaitReady()
	expectUnready(c.Nodes(service.Transfers)[0])
	c.Nodes(cluster.Temporal)[0].Start()
	c.AwaitReady()
	k := newChecker(c)
	if outcome := k.outcome(transferred(t, k, step{kind: splice})); outcome != "succeeded" {
		t.Errorf("the transfer is %s", outcome)
	}
}

func TestAFullLogRaisesAnAlarmAndStopsNoCall(t *testing.T) {
	t.Parallel()
	c, ctx := cluster.Start(t, cluster.Options{Replicas: withoutTransfers()}), patiently(t)
	k, edge := newChecker(c), c.Nodes(service.Edge)[0]
	before := transferred(t, k, step{kind: plain})
	stream, err := c.JS.Stream(ctx, schemas.StreamSIP)
	check(t, err)
	roomy := stream.CachedInfo().Config
	full := roomy
	full.Discard, full.MaxMsgs = jetstream.DiscardNew, int64(stream.CachedInfo().State.Msgs)+20
	_, err = c.JS.UpdateStream(ctx, full)
	check(t, err)

	out, in := connect(t, direct(t, edge.Address, named("alice")), direct(t, edge.Address, named("bob")))
	exercise(t, out, in)
	awaitMetric(t, edge, "baton_journal_spooling", raised)
	check(t, before.part(ctx))

	_, err = c.JS.UpdateStream(ctx, roomy)
	check(t, err)
	expectNone(t, k, before, k.await(ctx, before, k.parted))
	expectNone(t, k, before, k.conclude(ctx))
}

func TestALogThatGoesBackRaisesAnAlarmAndStopsNoCall(t *testing.T) {
	t.Parallel()
	c, ctx := cluster.Start(t, cluster.Options{Replicas: withoutTransfers()}), patiently(t)
	server := c.Nodes(cluster.NATS)[0]
	log, old := filepath.Join(server.Data, "jetstream", "$G", "streams", schemas.StreamSIP), filepath.Join(t.TempDir(), "old")
	server.Kill()
	check(t, os.CopyFS(old, os.DirFS(log)))
	server.Start()
	c.AwaitReady()
	k := newChecker(c)
	trial := transferred(t, k, step{kind: plain})

	server.Kill()
	check(t, os.RemoveAll(log))
	check(t, os.CopyFS(log, os.DirFS(old)))
	server.Start()
	awaitMetric(t, c.Nodes(service.Dialogs)[0], `baton_projector_alarms_total{kind="log_rewound"`, raised)
	check(t, trial.part(ctx))
	until(t, "the watcher to see the call end", func() bool { return len(trial.watch.View().Dialogs) == 0 })
	after := newChecker(c)
	expectNone(t, after, trial, after.judge(ctx, transferred(t, after, step{kind: plain})))
}
