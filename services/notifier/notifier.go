// Package notifier tells watchers what happens: phones by SUBSCRIBE and NOTIFY, and services by webhooks.
package notifier

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/notifier/internal/board"
	"github.com/baton-sip/baton/services/notifier/internal/lag"
	"github.com/baton-sip/baton/services/notifier/internal/subscription"
	"github.com/baton-sip/baton/services/notifier/internal/webhook"
)

// Run is the service. Subscriptions outlive it: another replica, or its next run, carries them on.
func Run(ctx context.Context, env service.Env) error {
	env.Health.Check(service.Notifier, func(context.Context) error { return errors.New("waiting for NATS JetStream") })
	st, err := openStorage(ctx, env)
	if err != nil {
		return service.UnlessStopped(ctx, err)
	}

	calls := board.NewCalls(st.js, env.Log, env.Metrics)
	registrations := board.NewRegistrations(env.NATS, st.bindings, env.Log)
	table := subscription.New(subscription.Options{
		Config: env.Config, Log: env.Log, NATS: env.NATS, Calls: calls, Registrations: registrations,
	}, st.js, st.subscriptions, env.Metrics)
	stopServing, err := table.Serve()
	if err != nil {
		return err
	}
	defer stopServing()
	webhooks := webhook.New(env.Config, env.Log, st.js, st.setAside, env.Metrics)
	stopResending, err := webhooks.Serve()
	if err != nil {
		return err
	}
	defer stopResending()
	if err := env.Metrics.Register(lag.Collector{JetStream: st.js, Webhooks: webhooks}); err != nil {
		return err
	}

	var parts sync.WaitGroup
	defer parts.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	parts.Go(func() { calls.Run(ctx) })
	parts.Go(func() { registrations.Run(ctx) })
	parts.Go(func() { webhooks.Run(ctx) })
	parts.Go(func() { keepStorage(ctx, env) })

	cfg := env.Config.Get()
	share := lease.New(lease.Options{
		Group: service.Notifier, Name: cfg.Name, Partitions: ident.Partitions, NATS: env.NATS, Storage: cfg.NATS, Log: env.Log,
	})
	env.Health.Check(service.Notifier, func(context.Context) error { return errors.Join(share.Ready(), table.Ready(), webhooks.Ready()) })
	return share.Run(ctx, table.Own)
}

// storage is what the notifier needs of JetStream.
type storage struct {
	js                      jetstream.JetStream
	bindings, subscriptions jetstream.KeyValue
	setAside                jetstream.Stream
}

func openStorage(ctx context.Context, env service.Env) (st storage, err error) {
	err = bus.Await(ctx, env.Log, "NATS JetStream", func(ctx context.Context) error {
		cfg := env.Config.Get().NATS
		if st.js, err = bus.Streams(ctx, env.NATS, cfg); err != nil {
			return err
		}
		if st.bindings, err = bus.Bucket(ctx, st.js, cfg, binding.Bucket); err != nil {
			return err
		}
		if st.subscriptions, err = bus.Bucket(ctx, st.js, cfg, subscription.Bucket); err != nil {
			return err
		}
		st.setAside, err = webhook.OpenStream(ctx, st.js, cfg)
		return err
	})
	return st, err
}

// keepStorage makes the buckets and streams again if NATS has lost them. What was opened goes by name, and stays good.
func keepStorage(ctx context.Context, env service.Env) {
	for seen := env.NATS.Stats().Reconnects; bus.Sleep(ctx, time.Second); {
		if now := env.NATS.Stats().Reconnects; now != seen {
			seen = now
			if _, err := openStorage(ctx, env); err != nil && ctx.Err() == nil {
				env.Log.Error("NATS came back with storage that this version cannot use", "error", err)
			}
		}
	}
}
