package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/config"
)

// The names of the services.
const (
	Edge      = "edge"
	Dialogs   = "dialogs"
	Transfers = "transfers"
	Notifier  = "notifier"
	API       = "api"
)

// StopTimeout bounds the draining of a process's services, within the 30
// seconds that Kubernetes allows by default.
const StopTimeout = 25 * time.Second

// stopOrder stops each service while those that it sends to are still there.
var stopOrder = []string{API, Transfers, Notifier, Edge, Dialogs}

// Service is a Run with its name.
type Service struct {
	Name string
	Run  Run
}

// Group runs services in one process, each with its own folder and NATS connection.
type Group struct {
	config      *config.Live
	log         *slog.Logger
	data        string
	natsOptions []nats.Option
	health      Health
	runtime     *prometheus.Registry
	failed      chan error

	mu      sync.Mutex
	running []*instance
}

// instance is one run of a service.
type instance struct {
	name    string
	metrics *prometheus.Registry
	cancel  context.CancelFunc
	done    chan struct{}
	// drainErr is what Run returned after it was told to stop.
	drainErr error
}

// NewGroup returns a group whose services keep their folders inside data.
func NewGroup(live *config.Live, log *slog.Logger, data string, natsOptions ...nats.Option) *Group {
	return &Group{
		config: live, log: log, data: data, natsOptions: natsOptions,
		runtime: runtimeMetrics(), failed: make(chan error, 1),
	}
}

// Start starts services without waiting for them to be ready. One that was stopped may be started again.
func (g *Group) Start(services ...Service) error {
	for _, s := range services {
		if err := g.start(s); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) start(s Service) error {
	dir, unlock, err := LockDir(g.data, s.Name)
	if err != nil {
		return err
	}
	c, log := g.config.Get(), g.log.With("service", s.Name)
	nc, err := ConnectNATS(c.NATS, "baton-"+s.Name+" "+c.Name, log, g.natsOptions...)
	if err != nil {
		unlock()
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	// A registry per run lets a service that starts again register its metrics again.
	run := &instance{name: s.Name, metrics: prometheus.NewRegistry(), cancel: cancel, done: make(chan struct{})}
	if s.Name == API {
		run.metrics.MustRegister(groupMetrics{g})
	}
	g.notReady(s.Name, "starting")
	g.mu.Lock()
	g.running = append(g.running, run)
	g.mu.Unlock()
	go func() {
		defer close(run.done)
		err := s.Run(ctx, Env{Config: g.config, Log: log, NATS: nc, Metrics: run.metrics, Health: &g.health, Dir: dir})
		g.notReady(s.Name, "stopped")
		nc.Close()
		unlock()
		if ctx.Err() != nil {
			run.drainErr = err
			return
		}
		if err == nil {
			err = errors.New("stopped without being told to")
		}
		select {
		case g.failed <- fmt.Errorf("%s: %w", s.Name, err):
		default:
			log.Error("the service has failed", "error", err)
		}
	}()
	return nil
}

func (g *Group) notReady(name, why string) {
	err := errors.New(why)
	g.health.Check(name, func(context.Context) error { return err })
}

// Failed delivers the error of a service that ended by itself.
func (g *Group) Failed() <-chan error { return g.failed }

// Ready returns nil if every service that was started is ready.
func (g *Group) Ready(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	return g.health.Ready(ctx)
}

// AwaitReady waits until Ready passes, a service fails or ctx ends.
func (g *Group) AwaitReady(ctx context.Context) error {
	for {
		err := g.Ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case failure := <-g.failed:
			return failure
		case <-ctx.Done():
			return fmt.Errorf("not ready: %w", err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Stop stops the named services, or all, one after the other, and waits until they have drained or ctx ends.
func (g *Group) Stop(ctx context.Context, names ...string) error {
	var stopping []*instance
	g.mu.Lock()
	g.running = slices.DeleteFunc(g.running, func(run *instance) bool {
		chosen := len(names) == 0 || slices.Contains(names, run.name)
		if chosen {
			stopping = append(stopping, run)
		}
		return chosen
	})
	g.mu.Unlock()
	slices.SortStableFunc(stopping, func(a, b *instance) int {
		return slices.Index(stopOrder, a.name) - slices.Index(stopOrder, b.name)
	})
	var failures []error
	for _, run := range stopping {
		g.notReady(run.name, "stopping")
		run.cancel()
		select {
		case <-run.done:
			if run.drainErr != nil && !errors.Is(run.drainErr, context.Canceled) {
				failures = append(failures, fmt.Errorf("%s: %w", run.name, run.drainErr))
			}
		case <-ctx.Done():
			failures = append(failures, fmt.Errorf("%s did not stop in time", run.name))
		}
	}
	return errors.Join(failures...)
}
