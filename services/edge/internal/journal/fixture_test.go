package journal

import (
	"context"
	"io"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

const patience = time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func deadline(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

// broker is a real NATS server. The journal reaches it through a link that can be paused.
type broker struct {
	t      testing.TB
	dir    string
	paused sync.RWMutex

	mu     sync.Mutex
	server *server.Server
}

func newBroker(t testing.TB) *broker {
	b := &broker{t: t, dir: t.TempDir()}
	b.start()
	t.Cleanup(b.stop)
	return b
}

func (b *broker) start() {
	s := must(server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: b.dir, NoSigs: true}))
	if s.Start(); !s.ReadyForConnections(patience) {
		b.t.Fatal("NATS did not start")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.server = s
}

func (b *broker) stop() {
	b.mu.Lock()
	s := b.server
	b.server = nil
	b.mu.Unlock()
	if s != nil {
		s.Shutdown()
		s.WaitForShutdown()
	}
}

func (b *broker) InProcessConn() (net.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.server == nil {
		return nil, io.ErrClosedPipe
	}
	conn, err := b.server.InProcessConn()
	return pausable{conn, &b.paused}, err
}

// pausable blocks writes as a socket does once a stopped server has let it fill up.
type pausable struct {
	net.Conn
	paused *sync.RWMutex
}

func (p pausable) Write(b []byte) (int, error) {
	p.paused.RLock()
	defer p.paused.RUnlock()
	return p.Conn.Write(b)
}

func (b *broker) connect() *nats.Conn {
	nc := must(nats.Connect("", nats.InProcessServer(b), nats.MaxReconnects(-1), nats.Timeout(patience),
		nats.ReconnectWait(10*time.Millisecond), nats.ReconnectJitter(0, 0)))
	b.t.Cleanup(nc.Close)
	return nc
}

func (b *broker) createStream(edit ...func(*jetstream.StreamConfig)) *broker {
	cfg := jetstream.StreamConfig{Name: schemas.StreamSIP, Subjects: []string{schemas.SubjectsSIP}}
	for _, f := range edit {
		f(&cfg)
	}
	must(must(jetstream.New(b.connect())).CreateOrUpdateStream(deadline(b.t), cfg))
	return b
}

func (b *broker) log() (entries []siplog.Entry) {
	ctx := deadline(b.t)
	stream := must(must(jetstream.New(b.connect())).Stream(ctx, schemas.StreamSIP))
	messages := must(must(stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{})).Messages())
	defer messages.Stop()
	for range stream.CachedInfo().State.Msgs {
		m := must(messages.Next(jetstream.NextContext(ctx)))
		entries = append(entries, must(siplog.Decode(m.Subject(), m.Headers(), m.Data())))
	}
	return entries
}

// writer appends entries whose data counts up from 0.
type writer struct {
	*Journal
	t        testing.TB
	registry *prometheus.Registry
	next     int
	ran      chan int
}

func (b *broker) open(dir string, cfg config.Journal) *writer {
	w := &writer{t: b.t, registry: prometheus.NewRegistry(), ran: make(chan int, 100000)}
	w.Journal = must(Open(Options{NATS: b.connect(), Dir: dir, Edge: "edge-1", Config: cfg, Metrics: w.registry}))
	b.t.Cleanup(func() { check(b.t, w.Close(deadline(b.t))) })
	return w
}

func numbered(n int) siplog.Entry {
	e := siplog.New(siplog.Sent, "call-"+strconv.Itoa(n%5), time.Now())
	e.Data = []byte(strconv.Itoa(n))
	return e
}

func (w *writer) append(count int) {
	records := make([]Record, count)
	for i := range records {
		n := w.next + i
		records[i] = Record{numbered(n), func() { w.ran <- n }}
	}
	w.next += count
	w.Append(records)
}

// write appends, and waits until every Then has run, in order.
func (w *writer) write(count int) {
	w.t.Helper()
	w.append(count)
	timeout := time.After(patience)
	for want := w.next - count; want < w.next; want++ {
		select {
		case got := <-w.ran:
			if got != want {
				w.t.Fatalf("Then %d ran in the place of %d", got, want)
			}
		case <-timeout:
			w.t.Fatalf("Then %d never ran", want)
		}
	}
}

func (w *writer) flush() {
	w.t.Helper()
	check(w.t, w.Flush(deadline(w.t)))
}

func (w *writer) metric(name string) float64 {
	for _, family := range must(w.registry.Gather()) {
		if family.GetName() == "baton_journal_"+name {
			m := family.GetMetric()[0]
			return m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	panic("no metric " + name)
}

// expectLog checks for the entries 0 to count, once each, in order and numbered without gaps.
func (b *broker) expectLog(count int) []siplog.Entry {
	b.t.Helper()
	entries := b.log()
	if len(entries) != count {
		b.t.Errorf("the log has %d entries, want %d", len(entries), count)
	}
	seqs := map[string]uint64{}
	for i, e := range entries {
		key := e.Source + siplog.Subject(e.Partition)
		if seqs[key]++; string(e.Data) != strconv.Itoa(i) || e.Seq != seqs[key] {
			b.t.Fatalf("entry %d has data %q and sequence %d, want sequence %d", i, e.Data, e.Seq, seqs[key])
		}
	}
	return entries
}
