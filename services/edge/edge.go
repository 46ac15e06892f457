// Package edge is the service that speaks SIP: transports, registrar, proxy and
// journal. It carries out the other services' commands on legs.
package edge

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/edge/internal/hep"
	"github.com/baton-sip/baton/services/edge/internal/journal"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/proxy"
	"github.com/baton-sip/baton/services/edge/internal/referredby"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/transport"
)

// Run is the edge. It carries calls whether or not NATS is there.
func Run(ctx context.Context, env service.Env) error {
	var ready atomic.Bool
	env.Health.Check("edge", func(context.Context) error {
		if !ready.Load() || ctx.Err() != nil {
			return errors.New("not taking calls")
		}
		return nil
	})
	parts, closeParts, err := assemble(env)
	if err != nil {
		return err
	}
	defer closeParts()
	core := proxy.New(parts)
	stopCommands, err := core.Serve()
	if err != nil {
		return err
	}

	// These outlast ctx, since the core drains and the journal then has messages to send.
	background, stop := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer stop()
	failed, loaded := make(chan error, 2), make(chan struct{})
	ctx, fail := context.WithCancel(ctx)
	defer fail()
	for _, task := range []func() error{
		func() error { return share(background, env, parts, sync.OnceFunc(func() { close(loaded) })) },
		func() error { return parts.Peers.Run(background, core) },
	} {
		tasks.Go(func() {
			if err := task(); err != nil && background.Err() == nil {
				failed <- err
				fail()
			}
		})
	}
	tasks.Go(func() {
		// Messages wait in the socket for a moment, rather than meet an empty registrar.
		select {
		case <-loaded:
		case <-ctx.Done():
		case <-time.After(1500 * time.Millisecond):
		}
		ready.Store(true)
		parts.Net.Serve(background, transport.Handler{Received: core.Received, Oversized: core.Oversized, Failed: core.Failed})
	})

	core.Run(ctx)
	stopCommands()
	closing, cancel := context.WithTimeout(background, 2*time.Second)
	defer cancel()
	if err := parts.Journal.Close(closing); err != nil {
		env.Log.Warn("the journal did not close cleanly", "error", err)
	}
	select {
	case err := <-failed:
		return err
	default:
		return nil
	}
}

// assemble opens what the core is made of. The sockets come first, so that a busy port fails before anything else starts.
func assemble(env service.Env) (parts proxy.Parts, closeParts func(), err error) {
	cfg := env.Config.Get()
	parts = proxy.Parts{Config: env.Config, Log: env.Log, NATS: env.NATS, Metrics: env.Metrics, Peers: peers.New(env.NATS, cfg.Name)}
	if parts.Net, err = transport.Listen(cfg, env.Log); err != nil {
		return parts, nil, err
	}
	closeAll := func() {
		if parts.Net.Close(); parts.HEP != nil {
			parts.HEP.Close()
		}
	}
	defer func() {
		if err != nil {
			closeAll()
		}
	}()
	if parts.Keys, err = referredby.Load(cfg.ReferredBy); err != nil {
		return parts, nil, err
	}
	if parts.Secret, err = token.NewSecret(string(cfg.Secret), env.Dir); err != nil {
		return parts, nil, err
	}
	if cfg.SIP.HEP != "" {
		if parts.HEP, err = hep.Dial(cfg.SIP.HEP); err != nil {
			return parts, nil, err
		}
	}
	parts.Registrar = registrar.New(parts.Secret.Bytes)
	parts.Journal, err = journal.Open(journal.Options{
		NATS: env.NATS, Dir: filepath.Join(env.Dir, "spool"), Edge: cfg.Name, Config: cfg.Journal, Log: env.Log, Metrics: env.Metrics,
	})
	return parts, closeAll, err
}

// share waits for NATS, and then keeps the secret and the bindings in common with the other edges.
func share(ctx context.Context, env service.Env, parts proxy.Parts, loaded func()) error {
	storage := env.Config.Get().NATS
	stop, err := parts.Registrar.Overhear(env.NATS)
	if err != nil {
		return err
	}
	defer stop()
	var bindings jetstream.KeyValue
	err = bus.Await(ctx, env.Log, "NATS", func(ctx context.Context) error {
		js, err := bus.Streams(ctx, env.NATS, storage)
		if err != nil {
			return err
		}
		if bindings, err = bus.Bucket(ctx, js, storage, binding.Bucket); err != nil {
			return err
		}
		secrets, err := bus.Bucket(ctx, js, storage, token.Bucket)
		if err != nil {
			return err
		}
		return parts.Secret.Agree(ctx, secrets)
	})
	if err == nil {
		parts.Registrar.Share(ctx, bindings, env.Log, loaded)
	}
	return err
}
