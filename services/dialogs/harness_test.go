package dialogs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
)

// world is a real NATS server, with a log that the test writes.
type world struct {
	testing.TB
	log    *dialogtest.Log
	ctx    context.Context
	server *server.Server
	store  string
	nc     *nats.Conn
	js     jetstream.JetStream
	query  query.Client
	pace   pace
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newWorld(t testing.TB) *world {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	w := &world{
		TB: t, log: dialogtest.New(time.Now()), ctx: ctx, store: t.TempDir(),
		// No lease lapses, however slow the machine. A test that needs one to shortens the term.
		pace: pace{checkpoint: 200 * time.Millisecond, settle: 100 * time.Millisecond, term: time.Hour},
	}
	w.startServer(int(netip.MustParseAddrPort(must(ports.Claim(ports.AnyLoopback, "tcp"))).Port()))
	t.Cleanup(w.stopServer)
	w.nc = w.connect()
	w.js, w.query = must(bus.Streams(ctx, w.nc, config.NATS{Replicas: 1})), query.Client{NATS: w.nc}
	return w
}

func (w *world) startServer(port int) {
	w.server = must(server.NewServer(&server.Options{Host: "127.0.0.1", Port: port, JetStream: true, StoreDir: w.store, NoSigs: true}))
	if w.server.Start(); !w.server.ReadyForConnections(time.Minute) {
		w.Fatal("NATS did not start")
	}
}

func (w *world) stopServer() {
	w.server.Shutdown()
	w.server.WaitForShutdown()
}

// restartServer calls meanwhile while NATS is down.
func (w *world) restartServer(meanwhile func()) {
	port := w.server.Addr().(*net.TCPAddr).Port
	w.stopServer()
	meanwhile()
	w.startServer(port)
	w.eventually("NATS to be back", func() error {
		ctx, cancel := context.WithTimeout(w.ctx, time.Second)
		defer cancel()
		_, err := bus.Streams(ctx, w.nc, config.NATS{Replicas: 1})
		return err
	})
}

func (w *world) connect(options ...nats.Option) *nats.Conn {
	options = append(options, nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond), nats.ReconnectBufSize(-1))
	nc := must(nats.Connect(w.server.ClientURL(), options...))
	w.Cleanup(nc.Close)
	return nc
}

func (w *world) eventually(what string, check func() error) {
	w.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			w.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

// publish stores the entries written since the last time, and returns the sequence of the last.
func (w *world) publish() uint64 { return w.append(w.log.Take()) }

// append leaves out the header by which NATS would drop a repeat, as if it came after the duplicate window.
func (w *world) append(entries []siplog.Entry) (last uint64) {
	for batch := range slices.Chunk(entries, 1000) {
		var acks []jetstream.PubAckFuture
		for _, e := range batch {
			msg := e.Msg()
			msg.Header.Del(nats.MsgIdHdr)
			acks = append(acks, must(w.js.PublishMsgAsync(msg)))
		}
		for _, ack := range acks {
			select {
			case stored := <-ack.Ok():
				last = stored.Sequence
			case err := <-ack.Err():
				w.Fatal(err)
			case <-w.ctx.Done():
				w.Fatal(w.ctx.Err())
			}
		}
	}
	return last
}

// calls writes connected calls, enough to be in every partition.
func (w *world) calls(prefix string, n int) (calls []*dialogtest.Call) {
	for i := range n {
		calls = append(calls, w.log.Call(fmt.Sprintf("%s-%d@example.com", prefix, i)).Connect())
	}
	return calls
}

func hangUp(calls []*dialogtest.Call) {
	for _, c := range calls {
		c.HangUp(dialogtest.Alice)
	}
}

// events returns the verbs of each subject's events, having checked that they count from 1.
func (w *world) events() map[string]string {
	verbs := map[string]string{}
	err := feed.Read(w.ctx, w.js.Conn(), must(w.js.Stream(w.ctx, schemas.StreamEvents)), feed.Options{ToEnd: true}, func(m *feed.Message) error {
		e, err := eventlog.Decode(m.Subject, m.Header, m.Data)
		if err != nil {
			return err
		}
		if before := strings.Fields(verbs[e.Subject]); int(e.Sequence) != len(before)+1 {
			return fmt.Errorf("%s has sequence %d after %v", e.ID(), e.Sequence, before)
		}
		verbs[e.Subject] = strings.TrimSpace(verbs[e.Subject] + " " + strings.Split(e.Type, ".")[2])
		return nil
	})
	if err != nil {
		w.Fatal(err)
	}
	return verbs
}

const plainCall = "started ringing answered ended"

func (w *world) expectEvents(want string, ids ...string) {
	w.Helper()
	w.eventually("events", func() error {
		got := w.events()
		for _, id := range ids {
			if got[id] != want {
				return fmt.Errorf("%s has %q, want %q", id, got[id], want)
			}
		}
		return nil
	})
}

func idsOf(calls []*dialogtest.Call) (ids []string) {
	for _, c := range calls {
		ids = append(ids, c.ID)
	}
	return ids
}

// expectOwners waits until each replica owns this many partitions.
func (w *world) expectOwners(want map[string]int) {
	w.Helper()
	w.eventually("owners", func() error {
		status, err := w.query.Status(w.ctx)
		got := map[string]int{}
		for _, p := range status.Partitions {
			got[p.Owner]++
		}
		if fmt.Sprint(got) != fmt.Sprint(want) {
			return errors.Join(fmt.Errorf("got %v, want %v", got, want), err)
		}
		return nil
	})
}

// awaitCheckpoints waits until every partition's checkpoint has reached a sequence.
func (w *world) awaitCheckpoints(sequence uint64) {
	w.Helper()
	for p := range 16 {
		w.eventually("a checkpoint", func() error {
			stream, err := w.js.Stream(w.ctx, "BATON_CHECKPOINTS")
			if err != nil {
				return err
			}
			msg, err := stream.GetLastMsgForSubject(w.ctx, fmt.Sprintf("baton.checkpoint.%d.head", p))
			if err != nil {
				return err
			}
			var head struct{ Cursor feed.Cursor }
			if err := json.Unmarshal(msg.Data, &head); err != nil || head.Cursor.Sequence < sequence {
				return errors.Join(fmt.Errorf("partition %d is at %d", p, head.Cursor.Sequence), err)
			}
			return nil
		})
	}
}

// process is one run of the service.
type process struct {
	*world
	env    service.Env
	link   *link
	stop   func() error
	exited chan struct{}
}

func (w *world) launch(name, dir string) *process {
	p := &process{world: w, link: &link{}, exited: make(chan struct{})}
	p.env = service.Env{
		Config: config.NewLive(&config.Config{Name: name, NATS: config.NATS{Replicas: 1}}),
		Log:    slog.New(slog.NewTextHandler(w.Output(), nil)).With("replica", name),
		NATS:   w.connect(nats.SetCustomDialer(p.link)), Metrics: prometheus.NewRegistry(), Health: &service.Health{}, Dir: dir,
	}
	ctx, cancel := context.WithCancel(w.ctx)
	done := make(chan error, 1)
	go func() {
		defer close(p.exited)
		done <- run(ctx, p.env, w.pace)
	}()
	p.stop = sync.OnceValue(func() error {
		cancel()
		defer p.env.NATS.Close()
		return <-done
	})
	w.Cleanup(func() { _ = p.stop() })
	return p
}

func (w *world) start(name, dir string) *process {
	w.Helper()
	p := w.launch(name, dir)
	w.eventually(name+" to be ready", func() error { return p.env.Health.Ready(w.ctx) })
	return p
}

// crash stops the service without letting it say anything more to NATS.
func (p *process) crash() {
	p.env.NATS.Close()
	_ = p.stop()
}

// metric returns the sum of a metric's series, or of those with a label of this value.
func (p *process) metric(name, label string) (sum float64) {
	for _, family := range must(p.env.Metrics.Gather()) {
		for _, m := range family.GetMetric() {
			if family.GetName() == name && (label == "" || m.GetLabel()[0].GetValue() == label) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}

func (p *process) expectAlarm(kind alarm) {
	p.Helper()
	p.eventually("an alarm", func() error {
		if p.metric("baton_projector_alarms_total", string(kind)) == 0 {
			return fmt.Errorf("no %s", kind)
		}
		return nil
	})
}

// link carries a replica's connection, and can hold back all that passes both
// ways. To NATS, that is a process that has been paused.
type link struct{ paused sync.RWMutex }

func (l *link) Dial(network, address string) (net.Conn, error) {
	far, err := net.Dial(network, address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	defer func() { _ = listener.Close() }()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return nil, err
	}
	near, err := listener.Accept()
	if err != nil {
		return nil, err
	}
	go l.carry(near, far)
	go l.carry(far, near)
	return client, nil
}

func (l *link) carry(to io.WriteCloser, from io.Reader) {
	defer func() { _ = to.Close() }()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if err == nil {
			l.paused.RLock()
			_, err = to.Write(buffer[:n])
			l.paused.RUnlock()
		}
		if err != nil {
			return
		}
	}
}
