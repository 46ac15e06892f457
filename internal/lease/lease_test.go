package lease

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/config"
)

const partitions = 7

// group notes which replica has each partition, and checks every change of owner.
type group struct {
	*testing.T
	server *server.Server
	term   time.Duration

	mu     sync.Mutex
	leases map[int]*Lease
	// byName says that a replica may take over from one that still believes in its lease.
	byName bool
}

func newGroup(t *testing.T, term time.Duration) *group {
	t.Parallel()
	ns, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	if err != nil {
		t.Fatal(err)
	}
	if ns.Start(); !ns.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	t.Cleanup(func() {
		ns.Shutdown()
		ns.WaitForShutdown()
	})
	return &group{T: t, server: ns, term: term, leases: map[int]*Lease{}}
}

func (g *group) join(name string) (share *Share, stop func()) {
	nc, err := nats.Connect("", nats.InProcessServer(g.server), nats.Timeout(time.Minute))
	if err != nil {
		g.Fatal(err)
	}
	share = New(Options{
		Group: "test", Name: name, Partitions: partitions, NATS: nc, Storage: config.NATS{Replicas: 1},
		Log: slog.New(slog.DiscardHandler), Term: g.term,
	})
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- share.Run(ctx, g.own) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			g.Error(err)
		}
		nc.Close()
	})
	g.Cleanup(stop)
	return share, stop
}

func (g *group) own(ctx context.Context, l *Lease) {
	g.mu.Lock()
	if old := g.leases[l.Partition]; old != nil && l.Held() && (l.Token <= old.Token || (old.Held() && !old.done.Load() && !g.byName)) {
		g.Errorf("partition %d went to token %d while %d had it", l.Partition, l.Token, old.Token)
	}
	g.leases[l.Partition] = l
	g.mu.Unlock()
	<-ctx.Done()
}

// expect waits until the shares are ready and hold every partition between them.
func (g *group) expect(shares ...*Share) {
	g.Helper()
	var counts []int
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		total := 0
		counts = counts[:0]
		for _, s := range shares {
			n := s.Count()
			if counts = append(counts, n); s.Ready() == nil && n >= partitions/len(shares) {
				total += n
			}
		}
		if total == partitions {
			return
		}
	}
	g.Fatalf("the replicas hold %v", counts)
}

func TestReplicasShareEvenlyWithoutWaitingForALapse(t *testing.T) {
	g := newGroup(t, time.Hour)
	one, stopOne := g.join("one")
	g.expect(one)
	two, _ := g.join("two")
	three, _ := g.join("three")
	g.expect(one, two, three)
	stopOne()
	g.expect(two, three)
}

func TestADeadReplicaLosesItsPartitions(t *testing.T) {
	g := newGroup(t, 2*time.Second)
	one, _ := g.join("one")
	two, _ := g.join("two")
	g.expect(one, two)
	one.NATS.Close()
	g.expect(two)
	if one.Ready() == nil {
		t.Error("the replica that was cut off says that it is ready")
	}
}

func TestANameTakesOverAtOnceAndTwinsShare(t *testing.T) {
	g := newGroup(t, time.Hour)
	g.byName = true
	dead, _ := g.join("same")
	g.expect(dead)
	dead.NATS.Close()
	first, _ := g.join("same")
	g.expect(first)
	second, _ := g.join("same")
	g.expect(first, second)
}
