package outbox

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOwnersThatAllBelieveInTheirLeaseRepeatNothing(t *testing.T) {
	const owners, partitions, events = 3, 2, 500
	ns := must(server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true}))
	if ns.Start(); !ns.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	defer ns.WaitForShutdown()
	defer ns.Shutdown()
	connect := func() *nats.Conn {
		nc := must(nats.Connect("", nats.InProcessServer(ns), nats.Timeout(time.Minute)))
		t.Cleanup(nc.Close)
		return nc
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	js := must(bus.Streams(ctx, connect(), config.NATS{Replicas: 1}))

	var outboxes []*Outbox
	for i := range owners * partitions {
		o := New(must(NewPublisher(connect())), i%partitions, Hooks{func() bool { return true }, func(*projection.Event) {}, func(error) {}})
		outboxes = append(outboxes, o)
		running.Go(func() { _ = o.Run(ctx) })
	}
	for n := range uint64(events) {
		for _, o := range outboxes {
			o.Add(&projection.Event{Event: eventlog.Event{
				Type: []string{schemas.TypeCallHeld, schemas.TypeCallRetrieved}[n%2], Subject: "call", Sequence: n + 1,
				Data: []byte("{}"), Partition: o.partition, Position: eventlog.Position{Entry: n + 1},
			}})
		}
	}
	for _, o := range outboxes {
		if err := o.Await(ctx, eventlog.Position{Entry: events}); err != nil {
			t.Fatal(err)
		}
	}
	var seen [partitions]uint64
	err := feed.Read(ctx, js.Conn(), must(js.Stream(ctx, schemas.StreamEvents)), feed.Options{ToEnd: true}, func(m *feed.Message) error {
		e := must(eventlog.Decode(m.Subject, m.Header, m.Data))
		if seen[e.Partition]++; e.Sequence != seen[e.Partition] {
			t.Errorf("event %d of partition %d has the sequence %d", seen[e.Partition], e.Partition, e.Sequence)
			return feed.ErrStop
		}
		return nil
	})
	if err != nil || seen != [partitions]uint64{events, events} {
		t.Errorf("the partitions have %v events: %v", seen, err)
	}
}
