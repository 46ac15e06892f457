package notifier_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/notifier"
)

const patience = time.Minute

// world is a real NATS, on which the test plays the edge and the dialogs service.
// That lets it hold an answer back, lose an event or freeze a replica at a chosen moment.
type world struct {
	t      testing.TB
	server *server.Server
	nc     *nats.Conn
	js     jetstream.JetStream

	mu       sync.Mutex
	config   *config.Config
	replicas []*replica
	calls    map[string]schemas.Call
	events   int
	watchers map[string]*watcher
	answers  map[string]chan *command.Respond
	sends    map[string]*notify
	// responded is what the edge says of a Respond.
	responded int
}

func newWorld(t testing.TB) *world {
	w := &world{
		t: t, config: config.Default(), calls: map[string]schemas.Call{}, watchers: map[string]*watcher{},
		answers: map[string]chan *command.Respond{}, sends: map[string]*notify{}, responded: 200,
	}
	var err error
	w.server, err = server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, JetStream: true, JetStreamMaxStore: 1 << 40, StoreDir: t.TempDir(), NoSigs: true})
	w.check(err)
	w.server.Start()
	t.Cleanup(func() { w.server.Shutdown(); w.server.WaitForShutdown() })
	if !w.server.ReadyForConnections(patience) {
		t.Fatal("NATS did not start")
	}
	w.nc, err = nats.Connect(w.server.ClientURL(), nats.Timeout(patience))
	w.check(err)
	t.Cleanup(w.nc.Close)
	w.js, err = bus.Streams(t.Context(), w.nc, w.config.NATS)
	w.check(err)
	w.serving(command.AnyEdge.Serve(w.nc, 256, w.command))
	w.serving(command.AtEdge("edge").Serve(w.nc, 256, w.command))
	for p := range ident.Partitions {
		w.serving(query.CallsAt(p).Serve(w.nc, 8, func(context.Context, query.ListRequest[query.CallFilter]) (live query.Batch[schemas.Call], _ error) {
			w.mu.Lock()
			defer w.mu.Unlock()
			for id, call := range w.calls {
				if ident.Partition(id) == p {
					live.Items = append(live.Items, call)
				}
			}
			return live, nil
		}))
	}
	return w
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) serving(stop func(), err error) {
	w.check(err)
	w.t.Cleanup(stop)
}

func (w *world) await(what string, done func() bool) {
	w.t.Helper()
	for deadline := time.Now().Add(patience); !done(); bus.Sleep(w.t.Context(), 10*time.Millisecond) {
		if time.Now().After(deadline) {
			w.t.Fatal("timed out waiting for " + what)
		}
	}
}

func (w *world) configure(edit func(*config.Config)) {
	next := *w.config
	edit(&next)
	w.config = &next
	for _, r := range w.replicas {
		r.Config.Set(w.configOf(r.Config.Get().Name))
	}
}

func (w *world) configOf(name string) *config.Config {
	own := *w.config
	own.Name = name
	return &own
}

func aor(user string) string { return "sip:" + user + "@example.com" }

func leg(id, user string, state schemas.LegState) schemas.Leg {
	l := schemas.Leg{
		ID: id, Party: aor(user), CallID: "call", LocalTag: "l" + id, RemoteTag: "r", Direction: schemas.Recipient,
		State: state, Remote: aor("caller"), Contact: "sip:phone@192.0.2.1",
	}
	if state == schemas.LegTerminated {
		l.Reason = schemas.ReasonRemoteBye
	}
	return l
}

// changeUnseen changes a call, and publishes no event.
func (w *world) changeUnseen(id string, legs ...schemas.Leg) schemas.Call {
	w.mu.Lock()
	defer w.mu.Unlock()
	call := schemas.Call{ID: id, State: schemas.CallRinging, Legs: legs}
	if w.calls[id] = call; !slices.ContainsFunc(legs, func(l schemas.Leg) bool { return l.State != schemas.LegTerminated }) {
		call.State = schemas.CallEnded
		delete(w.calls, id)
	}
	return call
}

func (w *world) change(id string, legs ...schemas.Leg) {
	w.events++
	data, err := json.Marshal(map[string]any{"sequence": fmt.Sprintf("%010d", w.events), "data": w.changeUnseen(id, legs...)})
	w.check(err)
	_, err = w.js.Publish(w.t.Context(), "baton.events.call.updated.0", data)
	w.check(err)
}

// replica is one run of the service.
type replica struct {
	service.Env
	stop func()
	// frozen, while locked, stops all that the replica sends and hears.
	frozen sync.RWMutex
}

func (w *world) start(name string) *replica {
	r := &replica{Env: service.Env{
		Config: config.NewLive(w.configOf(name)), Metrics: prometheus.NewRegistry(), Health: &service.Health{},
		Log: slog.New(slog.NewTextHandler(w.t.Output(), nil)).With("replica", name),
	}}
	var err error
	r.NATS, err = nats.Connect(w.server.ClientURL(), nats.SetCustomDialer(r), nats.Timeout(patience))
	w.check(err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- notifier.Run(ctx, r.Env) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			w.t.Error(err)
		}
		r.NATS.Close()
	})
	w.t.Cleanup(r.stop)
	w.replicas = append(w.replicas, r)
	w.await("replica "+name, func() bool { return r.Health.Ready(ctx) == nil })
	return r
}

// kill ends the replica with no chance to say or store anything more.
func (r *replica) kill() {
	r.NATS.Close()
	r.stop()
}

// metric returns the sum of a metric's values.
func (r *replica) metric(name string) (sum float64) {
	families, _ := r.Metrics.Gather()
	for _, family := range families {
		for _, m := range family.Metric {
			if family.GetName() == name {
				sum += m.GetGauge().GetValue() + m.GetCounter().GetValue()
			}
		}
	}
	return sum
}

func (r *replica) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return freezable{conn, r}, err
}

type freezable struct {
	net.Conn
	replica *replica
}

func (c freezable) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.replica.frozen.RLock()
	defer c.replica.frozen.RUnlock()
	return n, err
}

func (c freezable) Write(b []byte) (int, error) {
	c.replica.frozen.RLock()
	defer c.replica.frozen.RUnlock()
	return c.Conn.Write(b)
}
