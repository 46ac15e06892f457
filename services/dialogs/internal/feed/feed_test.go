package feed

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStream(t *testing.T) (context.Context, jetstream.JetStream, jetstream.Stream) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	check(t, err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	nc, err := nats.Connect("", nats.InProcessServer(s), nats.Timeout(time.Minute))
	check(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(t, err)
	stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "S", Subjects: []string{"old", "new"}})
	check(t, err)
	return ctx, js, stream
}

func TestAFeedGoesThroughBacklogsAndSilenceUntilItsConsumerIsLost(t *testing.T) {
	ctx, js, stream := newStream(t)
	publish := func(n int) {
		for range n - 1 {
			check(t, js.Conn().Publish("old", nil))
		}
		_, err := js.Publish(ctx, "old", nil)
		check(t, err)
	}
	const backlog = 3*batch + 7
	publish(backlog)
	var last uint64
	var later sync.WaitGroup
	defer later.Wait()
	err := Read(ctx, js.Conn(), stream, Options{}, func(m *Message) error {
		if last++; m.Sequence != last {
			t.Fatalf("message %d came in the place of %d", m.Sequence, last)
		}
		switch last {
		case backlog:
			later.Go(func() {
				time.Sleep(expiry + expiry/2)
				if _, err := js.Publish(ctx, "old", nil); err != nil {
					t.Error(err)
				}
			})
		case backlog + 1:
			publish(2 * batch)
		case backlog + 1 + 2*batch:
			for name := range stream.ConsumerNames(ctx).Name() {
				check(t, stream.DeleteConsumer(ctx, name))
			}
		}
		return nil
	})
	if err == nil || ctx.Err() != nil || last != backlog+1+2*batch {
		t.Errorf("the feed ended after message %d with %v", last, err)
	}
}

func TestReadingSeveralSubjectsSinceATimeSkipsNothing(t *testing.T) {
	ctx, js, stream := newStream(t)
	for _, subject := range []string{"old", "old", "old", "new", "old"} {
		_, err := js.Publish(ctx, subject, nil)
		check(t, err)
	}
	second, err := stream.GetMsg(ctx, 2)
	check(t, err)

	var got []uint64
	check(t, Read(ctx, js.Conn(), stream, Options{Subjects: []string{"old", "new"}, Since: second.Time, ToEnd: true}, func(m *Message) error {
		got = append(got, m.Sequence)
		return nil
	}))
	if want := []uint64{2, 3, 4, 5}; !slices.Equal(got, want) {
		t.Errorf("read %v, want %v", got, want)
	}
}
