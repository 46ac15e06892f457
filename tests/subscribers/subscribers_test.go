// Package subscribers tests Baton as the author of a service that consumes its events meets it.
package subscribers

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/schemas/subscriber"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func take[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(stack.Patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

// feed is a Baton whose events the test publishes itself, to choose their partitions and moments.
type feed struct {
	*stack.Stack
	t         *testing.T
	js        jetstream.JetStream
	sequences map[string]uint64
}

func startFeed(t *testing.T, config string) *feed {
	s := stack.Start(t, stack.Options{Config: config, Without: []string{service.Edge, service.Dialogs, service.Transfers}})
	js, err := jetstream.New(s.NATS())
	must(t, err)
	return &feed{s, t, js, map[string]uint64{}}
}

// publish publishes a call's next event, whose id is CALL.SEQUENCE.
func (f *feed) publish(call string, types ...string) {
	for _, eventType := range types {
		f.sequences[call]++
		data, err := json.Marshal(schemas.Call{ID: call})
		must(f.t, err)
		e := eventlog.Event{Type: eventType, Subject: call, Sequence: f.sequences[call], Time: time.Now(), Data: data, Partition: ident.Partition(call)}
		msg, err := e.Msg()
		must(f.t, err)
		_, err = f.js.PublishMsg(f.t.Context(), msg)
		must(f.t, err)
	}
}

func (f *feed) awaitMetric(line string) {
	f.t.Helper()
	for deadline := time.Now().Add(stack.Patience); ; bus.Sleep(f.t.Context(), 50*time.Millisecond) {
		res, err := http.Get(f.HTTP + "/metrics")
		must(f.t, err)
		body, err := io.ReadAll(res.Body)
		must(f.t, errors.Join(err, res.Body.Close()))
		if strings.Contains(string(body), "\n"+line+"\n") {
			return
		} else if time.Now().After(deadline) {
			f.t.Fatalf("no %s in:\n%s", line, body)
		}
	}
}

// subscribe returns once the subscriber has its place.
func subscribe(t *testing.T, nc *nats.Conn, o subscriber.Options, handle subscriber.Handler) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ready, done := make(chan struct{}), make(chan error, 1)
	o.Ready, o.Log = func() { close(ready) }, slog.New(slog.NewTextHandler(t.Output(), nil))
	go func() { done <- subscriber.Run(ctx, nc, o, handle) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must(t, take(t, done))
	})
	t.Cleanup(stop)
	take(t, ready)
	return stop
}

func expect(t *testing.T, got <-chan string, want ...string) {
	t.Helper()
	for _, w := range want {
		if g := take(t, got); g != w {
			t.Fatalf("got %s, want %s of %v", g, w, want)
		}
	}
}

const started, answered, ended = schemas.TypeCallStarted, schemas.TypeCallAnswered, schemas.TypeCallEnded

func TestOrderHoldsThroughErrorsAndAcrossProcesses(t *testing.T) {
	t.Parallel()
	f, got := startFeed(t, ""), make(chan string, 16)
	for range 2 {
		subscribe(t, f.NATS(), subscriber.Options{Name: "billing"}, func(_ context.Context, e subscriber.Event) error {
			if got <- fmt.Sprint(e.Call.ID, " ", e.Type(), " ", e.Attempt); e.Type() == started && e.Attempt == 1 {
				return errors.New("the database is away")
			}
			return nil
		})
	}
	f.publish("a", started, answered, ended)
	expect(t, got, "a "+started+" 1", "a "+started+" 2", "a "+answered+" 1", "a "+ended+" 1")
}

func TestResumeAndReplay(t *testing.T) {
	t.Parallel()
	f, got := startFeed(t, ""), make(chan string, 16)
	run := func(since time.Time) func() {
		return subscribe(t, f.NATS(), subscriber.Options{Name: "billing", Types: []string{"baton.call.e*"}, Since: since},
			func(_ context.Context, e subscriber.Event) error { got <- e.ID(); return nil })
	}
	f.publish("old", ended)
	stop, since := run(time.Time{}), time.Now()
	f.publish("a", started, ended)
	expect(t, got, "a.2")
	stop()

	f.publish("b", ended)
	f.awaitMetric(`baton_subscriber_lag{subscriber="billing"} 1`)
	stop = run(time.Time{})
	expect(t, got, "b.1")
	stop()

	stop = run(since)
	expect(t, got, "a.2", "b.1")
	stop()
	run(since)
	f.publish("c", ended)
	expect(t, got, "c.1")
}

func TestWrongOptionsAreRefused(t *testing.T) {
	for _, o := range []subscriber.Options{{}, {Name: "a.b"}, {Name: "a", Types: []string{"ended"}}, {Name: "a", Partition: new(ident.Partitions)}} {
		if subscriber.Run(t.Context(), nil, o, nil) == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
	if subscriber.Partitions != ident.Partitions {
		t.Error("the client would miss partitions")
	}
}
