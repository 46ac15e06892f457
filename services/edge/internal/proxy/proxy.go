// Package proxy is the edge's core: a record-routing proxy (RFC 3261 section 16)
// that can also act on the legs that it carries.
//
// All of it runs under one lock, in steps that never block. That keeps each
// Call-ID's messages in order and lets a step join legs of different calls. A
// step logs what it received, decided and sent, and folds that into its own
// copy of the call. Nothing leaves until the journal has stored it.
package proxy

import (
	"context"
	"log/slog"
	"net/netip"
	"runtime/debug"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/hep"
	"github.com/baton-sip/baton/services/edge/internal/journal"
	"github.com/baton-sip/baton/services/edge/internal/locate"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/referred"
	"github.com/baton-sip/baton/services/edge/internal/referredby"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/timer"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/transport"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// Parts are what a Proxy is made of. HEP may be nil.
type Parts struct {
	Config    *config.Live
	Log       *slog.Logger
	NATS      *nats.Conn
	Metrics   prometheus.Registerer
	Net       *transport.Layer
	Journal   *journal.Journal
	Registrar *registrar.Registrar
	Peers     *peers.Peers
	Secret    *token.Secret
	Keys      *referredby.Keys
	HEP       *hep.Exporter
}

// Proxy is one edge's core.
type Proxy struct {
	Parts
	name      string
	started   time.Time
	listeners []flow.Flow
	dialogs   query.Client
	resolver  *locate.Resolver
	guard     *digest.Guard
	metrics   metrics
	// ctx ends, and tasks is waited for, when the proxy stops.
	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu sync.Mutex
	// now, cfg and guarded hold for one step.
	now     time.Time
	cfg     *config.Config
	guarded bool
	stopped bool
	batch   []journal.Record
	touched []*group

	timers   timer.Queue
	txns     *txn.Layer
	router   routing.Router
	expected referred.Table
	load     load
	cluster
	// groups holds the Call-IDs that this edge carries. absent holds those that it
	// has looked for lately, and loading those that it is looking for.
	groups  map[string]*group
	absent  map[string]*absence
	loading map[string]*recovery
	// forks holds the ringing calls by id, and offers the requests that wait for another service.
	forks  map[string]*fork
	offers map[string]*offer
	// commands holds those under way, and busy the legs that one is renegotiating.
	commands map[string]*operation
	busy     map[string]bool
	waits    map[*waiter]bool
	// yielding holds the busy legs whose command is backing off after glare.
	yielding map[string]bool
	// noTCP holds peers that refused a connection for a large request.
	noTCP   map[netip.AddrPort]bool
	lookups int
	probes  map[string]*probe
}

// New returns a proxy, which needs Run to keep time.
func New(parts Parts) *Proxy {
	cfg := parts.Config.Get()
	p := &Proxy{
		Parts: parts, name: cfg.Name, started: time.Now(), listeners: parts.Net.Listeners(), dialogs: query.Client{NATS: parts.NATS},
		resolver: locate.New(cfg.SIP.DNS), guard: digest.New(parts.Secret.Bytes),
		groups: map[string]*group{}, absent: map[string]*absence{}, loading: map[string]*recovery{},
		forks: map[string]*fork{}, offers: map[string]*offer{}, commands: map[string]*operation{},
		busy: map[string]bool{}, yielding: map[string]bool{}, noTCP: map[netip.AddrPort]bool{}, probes: map[string]*probe{},
		waits:   map[*waiter]bool{},
		cluster: cluster{altered: map[string]time.Time{}, blind: map[string]bool{}, handed: map[uint64]*incoming{}},
		load:    load{requests: map[netip.Addr]int{}},
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.txns = txn.NewLayer(wire{p})
	p.router = routing.Router{
		Domain: routing.NewDomain(cfg.Domains, p.listeners),
		Config: parts.Config, Registrar: parts.Registrar, Down: map[string]bool{},
	}
	p.expected.Same = p.router.SameCallee
	p.metrics = newMetrics(parts.Metrics)
	return p
}

// step runs fn under the lock, and hands what it logged to the journal. It does
// nothing once the proxy has stopped. A panic costs only that step.
func (p *Proxy) step(fn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped {
		return
	}
	defer p.commit()
	defer func() {
		if fault := recover(); fault != nil {
			p.metrics.panics.Inc()
			p.Log.Error("a step failed", "panic", fault, "stack", string(debug.Stack()))
		}
	}()
	now := time.Now()
	if !p.now.IsZero() && now.Sub(p.now) > peers.Doubt {
		p.Log.Warn("this edge was paused", "for", now.Sub(p.now))
		p.woke = now
	}
	p.now = now
	if cfg := p.Config.Get(); cfg != p.cfg {
		p.cfg, p.guarded = cfg, cfg.Guarded()
	}
	fn()
}

func (p *Proxy) after(d time.Duration, fire func()) *timer.Timer {
	return p.timers.At(p.now.Add(d), fire)
}

// every runs fn now and then again, at the interval that it returns.
func (p *Proxy) every(fn func() time.Duration) { p.after(fn(), func() { p.every(fn) }) }

// Run fires timers until ctx ends. It then waits briefly for a moment with
// nothing half done, since ringing and established calls carry on from the log.
func (p *Proxy) Run(ctx context.Context) {
	const tick, drain = 50 * time.Millisecond, 3 * time.Second
	p.step(p.startChores)
	p.step(p.startClusterChores)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var deadline time.Time
	for done := false; !done; {
		<-ticker.C
		for fired := true; fired; {
			p.step(func() { fired = p.fireTimers() })
		}
		if p.step(p.thaw); ctx.Err() == nil {
			continue
		} else if deadline.IsZero() {
			deadline = time.Now().Add(drain)
		}
		p.step(func() {
			done = p.now.After(deadline) || p.txns.Waiting()+len(p.offers)+len(p.busy)+len(p.loading)+len(p.held)+len(p.handed) == 0
			if done {
				p.txns.Abandon(func(string) bool { return true })
				p.stopped = true
			}
		})
	}
	p.stop()
	p.tasks.Wait()
}

// fireTimers runs some of the due timers, so that messages get their turn, and reports whether more may be due.
func (p *Proxy) fireTimers() bool {
	if p.frozen(nil) { // after a pause, they may be for calls that another edge has now
		return false
	}
	for range 256 {
		fire := p.timers.Due(p.now)
		if fire == nil {
			return false
		}
		fire()
	}
	return true
}
