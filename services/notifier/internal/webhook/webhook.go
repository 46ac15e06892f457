// Package webhook posts events to the HTTP receivers in the configuration.
//
// A webhook is one durable subscriber for each partition of the events. NATS
// gives each of those one event at a time, to whichever replica asks, so replicas
// need no agreement among themselves and receivers cannot hold each other up.
package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/schemas/subscriber"
)

// defaultAttempts keeps trying for about an hour.
const defaultAttempts = 20

// Sender serves every webhook of one replica.
type Sender struct {
	config *config.Live
	log    *slog.Logger
	js     jetstream.JetStream
	aside  jetstream.Stream
	client *http.Client
	// applied is the configuration in force, and unplaced counts its subscribers that have no place yet.
	applied  atomic.Pointer[config.Config]
	unplaced atomic.Int64

	attempts, setAsides *prometheus.CounterVec
	durations           *prometheus.HistogramVec
}

// New returns a sender that sets events aside in the stream that OpenStream returned.
func New(live *config.Live, log *slog.Logger, js jetstream.JetStream, aside jetstream.Stream, registry prometheus.Registerer) *Sender {
	with := promauto.With(registry)
	return &Sender{
		config: live, log: log, js: js, aside: aside, client: newClient(),
		attempts: with.NewCounterVec(prometheus.CounterOpts{
			Name: "baton_webhook_attempts_total", Help: "Events posted, by whether the receiver accepted them or they failed.",
		}, []string{"webhook", "result"}),
		setAsides: with.NewCounterVec(prometheus.CounterOpts{
			Name: "baton_webhook_given_up_total", Help: "Events that were set aside after their last attempt.",
		}, []string{"webhook"}),
		durations: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "baton_webhook_duration_seconds", Help: "How long receivers take to answer.",
		}, []string{"webhook"}),
	}
}

// Ready returns nil once no event can pass a configured webhook by.
func (s *Sender) Ready() error {
	if s.applied.Load() != s.config.Get() || s.unplaced.Load() > 0 {
		return errors.New("setting up the webhooks")
	}
	return nil
}

// Run follows the configuration and delivers events, until ctx ends.
func (s *Sender) Run(ctx context.Context) {
	defer s.client.CloseIdleConnections()
	type running struct {
		types []string
		stop  func()
	}
	hooks := map[string]running{}
	for ok := true; ok; ok = bus.Sleep(ctx, 250*time.Millisecond) {
		cfg := s.config.Get()
		if cfg == s.applied.Load() {
			continue
		}
		for name, r := range hooks { // the other settings are read for each event
			if hook, kept := find(cfg, name); !kept || !slices.Equal(hook.Types, r.types) {
				r.stop()
				delete(hooks, name)
			}
		}
		for _, hook := range cfg.Webhooks {
			if hooks[hook.Name].stop == nil {
				hooks[hook.Name] = running{hook.Types, s.start(ctx, hook, cfg.NATS.Events.MaxAge)}
			}
		}
		s.applied.Store(cfg)
	}
	for _, r := range hooks {
		r.stop()
	}
}

func find(cfg *config.Config, name string) (config.Webhook, bool) {
	if i := slices.IndexFunc(cfg.Webhooks, func(hook config.Webhook) bool { return hook.Name == name }); i >= 0 {
		return cfg.Webhooks[i], true
	}
	return config.Webhook{}, false
}

// start runs a webhook's subscribers. One that is taken out of the configuration
// keeps its place for as long as events are kept, in case it comes back.
func (s *Sender) start(ctx context.Context, hook config.Webhook, retention time.Duration) (stop func()) {
	s.setAsides.WithLabelValues(hook.Name) // so that the first one shows as an increase
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for p := range subscriber.Partitions {
		s.unplaced.Add(1)
		placed := sync.OnceFunc(func() { s.unplaced.Add(-1) })
		running.Go(func() {
			defer placed()
			err := subscriber.Run(ctx, s.js.Conn(), subscriber.Options{
				Name: consumerPrefix + token(hook.Name) + "-" + strconv.Itoa(p), Types: hook.Types, Partition: &p,
				Forget: retention, Ready: placed, Log: s.log.With("webhook", hook.Name),
			}, func(ctx context.Context, e subscriber.Event) error { return s.deliver(ctx, hook.Name, &e) })
			if err != nil {
				s.log.Error("a webhook cannot run", "webhook", hook.Name, "error", err)
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func (s *Sender) deliver(ctx context.Context, name string, e *subscriber.Event) error {
	hook, ok := find(s.config.Get(), name)
	if !ok {
		return errors.New("the webhook is no longer configured")
	}
	failure := s.post(ctx, hook, e)
	if failure == nil || ctx.Err() != nil || e.Attempt < cmp.Or(hook.Attempts, defaultAttempts) {
		return failure
	}
	if err := s.setAside(ctx, name, e, failure); err != nil {
		return fmt.Errorf("%w, and it could not be set aside: %w", failure, err)
	}
	s.setAsides.WithLabelValues(name).Inc()
	s.log.Error("set an event aside: mend the receiver, then resend it", "webhook", name,
		"event", e.ID(), "type", e.Type(), "subject", e.Subject(), "attempts", e.Attempt, "error", failure)
	return nil
}

const consumerPrefix = "baton-webhook-"

// token writes a webhook's name, which may hold dots, as one word of a subject or of a consumer's name.
func token(name string) string { return strings.NewReplacer("_", "__", ".", "_-").Replace(name) }

// Of returns the name of the webhook that a consumer of the events works for, if it does.
func Of(consumer string) (name string, ok bool) {
	rest, ok := strings.CutPrefix(consumer, consumerPrefix)
	return strings.NewReplacer("__", "_", "_-", ".").Replace(rest[:max(0, strings.LastIndexByte(rest, '-'))]), ok
}
