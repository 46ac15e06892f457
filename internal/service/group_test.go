package service_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/service"
)

// newGroup returns a group whose NATS is not there, which must not keep services from starting.
func newGroup(t *testing.T, data string) (*service.Group, context.Context) {
	t.Helper()
	c := config.Default()
	var err error
	c.NATS.URL, err = ports.Claim(ports.AnyLoopback, "tcp")
	check(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	t.Cleanup(cancel)
	g := service.NewGroup(config.NewLive(c), slog.New(slog.DiscardHandler), data)
	t.Cleanup(func() { check(t, g.Stop(ctx)) })
	return g, ctx
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func idle(name string, stopped func(service.Env)) service.Service {
	return service.Service{Name: name, Run: func(ctx context.Context, env service.Env) error {
		env.Metrics.MustRegister(prometheus.NewGauge(prometheus.GaugeOpts{Name: name}))
		env.Health.Check(name, func(context.Context) error { return nil })
		<-ctx.Done()
		stopped(env)
		return nil
	}}
}

func TestServicesRestartAndStopInOrder(t *testing.T) {
	g, ctx := newGroup(t, t.TempDir())
	var order, gathered []string
	edge := idle(service.Edge, func(service.Env) { order = append(order, service.Edge) })
	api := idle(service.API, func(env service.Env) {
		order = append(order, service.API)
		families, _ := env.Metrics.Gather()
		for _, family := range families {
			gathered = append(gathered, family.GetName())
		}
	})
	check(t, g.Start(edge, api))
	check(t, g.AwaitReady(ctx))
	check(t, g.Stop(ctx, service.Edge))
	if g.Ready(ctx) == nil {
		t.Error("ready with the edge stopped")
	}
	check(t, g.Start(edge))
	check(t, g.AwaitReady(ctx))
	check(t, g.Stop(ctx, service.API))
	for _, name := range []string{"api", "edge", "go_goroutines"} {
		if !slices.Contains(gathered, name) {
			t.Errorf("the API's metrics lack %s", name)
		}
	}
	check(t, g.Start(api))
	order = nil
	check(t, g.Stop(ctx))
	if !slices.Equal(order, []string{service.API, service.Edge}) {
		t.Errorf("stopped in the order %v", order)
	}
}

func TestAGroupIsUnreadyUntilItsServiceSaysOtherwise(t *testing.T) {
	g, ctx := newGroup(t, t.TempDir())
	if g.Ready(ctx) == nil {
		t.Error("ready with no service")
	}
	proceed := make(chan struct{})
	check(t, g.Start(service.Service{Name: service.Edge, Run: func(ctx context.Context, env service.Env) error {
		<-proceed
		return idle(service.Edge, func(service.Env) {}).Run(ctx, env)
	}}))
	if g.Ready(ctx) == nil {
		t.Error("ready before the service has set its check")
	}
	close(proceed)
	check(t, g.AwaitReady(ctx))
}

func TestAFailureEndsTheWait(t *testing.T) {
	g, ctx := newGroup(t, t.TempDir())
	busy := errors.New("busy")
	check(t, g.Start(service.Service{Name: service.Edge, Run: func(context.Context, service.Env) error { return busy }}))
	if err := g.AwaitReady(ctx); !errors.Is(err, busy) {
		t.Errorf("got %v", err)
	}
}

func TestStopGivesUpOnAServiceThatHangs(t *testing.T) {
	g, ctx := newGroup(t, t.TempDir())
	check(t, g.Start(idle(service.Edge, func(service.Env) { <-ctx.Done() })))
	expired, cancel := context.WithCancel(ctx)
	cancel()
	if g.Stop(expired) == nil {
		t.Error("Stop reported success")
	}
}

func TestAFolderServesOneProcess(t *testing.T) {
	data := t.TempDir()
	first, _ := newGroup(t, data)
	second, _ := newGroup(t, data)
	check(t, first.Start(idle(service.Edge, func(service.Env) {})))
	check(t, second.Start(idle(service.Dialogs, func(service.Env) {})))
	if second.Start(idle(service.Edge, func(service.Env) {})) == nil {
		t.Error("two edges share a folder")
	}
}
