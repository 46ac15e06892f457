package feed

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func TestReadingSeveralSubjectsSinceATimeSkipsNothing(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	s, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	check(err)
	s.Start()
	defer s.WaitForShutdown()
	defer s.Shutdown()
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	nc, err := nats.Connect("", nats.InProcessServer(s), nats.Timeout(time.Minute))
	check(err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	check(err)
	stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "S", Subjects: []string{"old", "new"}})
	check(err)
	for _, subject := range []string{"old", "old", "old", "new", "old"} {
		_, err := js.Publish(ctx, subject, nil)
		check(err)
	}
	second, err := stream.GetMsg(ctx, 2)
	check(err)

	var got []uint64
	check(Read(ctx, stream, Options{Subjects: []string{"old", "new"}, Since: second.Time, ToEnd: true}, func(m *Message) error {
		got = append(got, m.Sequence)
		return nil
	}))
	if want := []uint64{2, 3, 4, 5}; !slices.Equal(got, want) {
		t.Errorf("read %v, want %v", got, want)
	}
}
