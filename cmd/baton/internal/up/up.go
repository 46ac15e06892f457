// Package up runs all of Baton in one process: the services, NATS, Temporal
// with its UI, and a conference focus.
package up

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/baton-sip/baton/deploy/embedded/focus"
	"github.com/baton-sip/baton/deploy/embedded/natsserver"
	"github.com/baton-sip/baton/deploy/embedded/temporalserver"
	"github.com/baton-sip/baton/deploy/embedded/temporalui"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/service"
)

// slowStart is when to say what is not ready yet. Rebuilding state from a long log may take any time.
const slowStart = 10 * time.Second

// System is a running Baton.
type System struct {
	settings *config.Reloader
	log      *slog.Logger
	group    *service.Group
	// stopFocus goes first, since the focus hangs up through the edge.
	stopFocus func()
	// stops are run in reverse, after the services have stopped.
	stops []func()
}

// OnFreePorts returns flags for a Baton that can run beside any other.
func OnFreePorts(data string) service.Flags {
	const free = ports.AnyLoopback
	return service.Flags{Data: data, SIP: free, HTTP: free, NATS: free, Temporal: free, TemporalUI: free}
}

// Start returns once a transfer would work. The context bounds only the start.
func Start(ctx context.Context, flags service.Flags, logs io.Writer) (*System, error) {
	settings, err := flags.Source(service.Edge, service.API).Open()
	if err != nil {
		return nil, err
	}
	s := &System{settings: settings, log: service.NewLogger(logs, settings.Live)}
	if err := s.start(ctx, flags); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

func (s *System) start(ctx context.Context, flags service.Flags) error {
	// The locks come first: a second Baton on the same folder has likely the same ports too.
	natsDir, err := s.lock(flags.Data, "nats")
	if err != nil {
		return err
	}
	temporalDir, err := s.lock(flags.Data, "temporal")
	if err != nil {
		return err
	}
	listen, err := claim(s.settings, flags)
	if err != nil {
		return err
	}
	stopHost, err := service.Host("baton", flags, s.settings, s.log)
	if err != nil {
		return err
	}
	s.stops = append(s.stops, stopHost)

	c := s.Config()
	var (
		starting             sync.WaitGroup
		nats                 *natsserver.Server
		natsErr, temporalErr error
	)
	starting.Go(func() {
		nats, natsErr = natsserver.Start(ctx, natsserver.Options{
			Address: listen.nats, Dir: natsDir, Log: s.log.With("service", "nats"),
			User: c.NATS.User, Password: string(c.NATS.Password), Token: string(c.NATS.Token),
		})
	})
	temporalErr = s.startTemporal(ctx, listen, temporalDir)
	if starting.Wait(); natsErr == nil {
		s.stops = append(s.stops, nats.Stop)
	}
	if err := cmp.Or(natsErr, temporalErr); err != nil {
		return err
	}
	s.settings.Amend(func(c *config.Config) { c.NATS.URL = nats.URL() })

	if s.stopFocus, err = focus.Beside(s.settings, s.log.With("service", "focus")); err != nil {
		return err
	}
	s.group = service.NewGroup(s.settings.Live, s.log, flags.Data, nats.InProcess())
	if err := s.group.Start(services...); err != nil {
		return err
	}
	slow := time.AfterFunc(slowStart, func() { s.log.Warn("still starting", "waiting_for", s.group.Ready(ctx)) })
	defer slow.Stop()
	return s.group.AwaitReady(ctx)
}

func (s *System) lock(data, name string) (string, error) {
	dir, unlock, err := service.LockDir(data, name)
	if err == nil {
		s.stops = append(s.stops, unlock)
	}
	return dir, err
}

func (s *System) startTemporal(ctx context.Context, listen addresses, dir string) error {
	namespace := s.Config().Temporal.Namespace
	server, err := temporalserver.Start(ctx, temporalserver.Options{
		Address: listen.temporal, Dir: dir, Namespace: namespace, Log: s.log.With("service", "temporal"),
	})
	if err != nil {
		return err
	}
	s.stops = append(s.stops, server.Stop)
	ui, err := temporalui.Start(ctx, temporalui.Options{Address: listen.ui, Temporal: server.Address, Namespace: namespace})
	if err != nil {
		return err
	}
	s.stops = append(s.stops, ui.Stop)
	s.settings.Amend(func(c *config.Config) {
		c.Temporal.Address = ports.Dialable(server.Address)
		c.Temporal.UI = cmp.Or(c.Temporal.UI, ui.URL())
	})
	return nil
}

// Config returns the configuration, with the addresses that are really in use.
func (s *System) Config() *config.Config { return s.settings.Live.Get() }

// URL returns the base URL of the API and the console.
func (s *System) URL() string { return service.APIURL(s.Config()) }

// Wait returns nil when ctx ends, or the error of a service that fails before.
func (s *System) Wait(ctx context.Context) error {
	select {
	case err := <-s.group.Failed():
		return err
	case <-ctx.Done():
		return nil
	}
}

// Stop drains the services and then stops what they stand on.
func (s *System) Stop() error {
	if s.stopFocus != nil {
		s.stopFocus()
	}
	var err error
	if s.group != nil {
		ctx, cancel := context.WithTimeout(context.Background(), service.StopTimeout)
		defer cancel()
		err = s.group.Stop(ctx)
	}
	for _, stop := range slices.Backward(s.stops) {
		stop()
	}
	s.stops, s.stopFocus = nil, nil
	return err
}
