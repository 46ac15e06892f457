// Package transfers is the service that decides what to do with calls: it runs
// each transfer as a Temporal workflow, and carries out the verbs of call control.
package transfers

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.temporal.io/sdk/worker"
	sdk "go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/transfers/internal/act"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/bridge"
	"github.com/baton-sip/baton/services/transfers/internal/door"
	"github.com/baton-sip/baton/services/transfers/internal/start"
	"github.com/baton-sip/baton/services/transfers/internal/temporal"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// mostRequests bounds each endpoint's handlers.
const mostRequests = 1024

// Run is the transfers service. It waits for NATS and Temporal, and serves what needs no workflow without Temporal.
func Run(ctx context.Context, env service.Env) error {
	cfg := env.Config.Get()
	client, err := temporal.New(cfg, env.Log)
	if err != nil {
		return err
	}
	defer client.Close()
	var working atomic.Bool
	ready := func(ctx context.Context) error {
		if !working.Load() {
			return errors.New("waiting for NATS and Temporal")
		}
		return client.Check(ctx)
	}
	env.Health.Check("transfers", ready)

	var js jetstream.JetStream
	if err := bus.Await(ctx, env.Log, "NATS", func(ctx context.Context) (err error) {
		js, err = bus.Streams(ctx, env.NATS, cfg.NATS)
		return err
	}); err != nil {
		return service.UnlessStopped(ctx, err)
	}
	watcher := &watch.Watcher{NATS: env.NATS, Log: env.Log, Signal: client.Wake}
	starter := &start.Starter{Config: env.Config, NATS: env.NATS, Temporal: client, Backlog: watcher.Backlog}
	doors := &door.Door{
		Actor: &act.Actor{Config: env.Config, NATS: env.NATS, Temporal: client, Starter: starter},
		Audit: audit.Log{NATS: env.NATS, JS: js}, Log: env.Log,
	}
	stopServing, err := bus.ServeAll(
		command.OfferTransfer.Server(env.NATS, mostRequests, starter.Claim),
		command.OfferControl.Server(env.NATS, mostRequests, doors.Offer),
		control.StartTransfer.Server(env.NATS, mostRequests, doors.StartTransfer),
		control.SteerTransfer.Server(env.NATS, mostRequests, doors.SteerTransfer),
		control.ActOnLeg.Server(env.NATS, mostRequests, doors.ActOnLeg),
		control.MakeCall.Server(env.NATS, mostRequests, doors.MakeCall),
	)
	if err != nil {
		return err
	}
	defer stopServing()

	var w worker.Worker
	if err := bus.Await(ctx, env.Log, "Temporal", func(ctx context.Context) error {
		if err := client.Prepare(ctx); err != nil {
			return err
		}
		w = newWorker(client, &workflow.Activities{NATS: env.NATS, JS: js, Storage: cfg.NATS})
		bridge.Register(w)
		bridge.RegisterActivities(w, doors.Audit)
		return w.Start()
	}); err != nil {
		return service.UnlessStopped(ctx, err)
	}
	defer w.Stop()
	defer stopServing() // before the worker, which then finishes the tasks that it has
	working.Store(true)
	defer working.Store(false)

	var monitor sync.WaitGroup
	defer monitor.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	monitor.Go(func() { client.Monitor(ctx) })
	monitor.Go(func() {
		if err := bridge.Watch(ctx, env.NATS, client); err != nil {
			env.Log.Error("conferences will be slow to notice who has left", "error", err)
		}
	})
	return watcher.Run(ctx)
}

func newWorker(client *temporal.Client, activities *workflow.Activities) worker.Worker {
	w := worker.New(client.Client, client.Config.TaskQueue, worker.Options{
		LocalActivityWorkerOnly: true,
		// How long a workflow's next task waits for the worker that has it cached.
		StickyScheduleToStartTimeout: 2 * time.Second,
		WorkerStopTimeout:            3 * time.Second,
		// The default of one second mistakes a busy node for a deadlock.
		DeadlockDetectionTimeout: 10 * time.Second,
	})
	w.RegisterWorkflowWithOptions(workflow.Transfer, sdk.RegisterOptions{Name: workflow.Name})
	activities.Register(w)
	return w
}
