// Package subscriber delivers Baton's events from NATS to a Go function.
//
// A subscriber has a name, under which NATS keeps its place. It gets each event
// at least once, and no event until it has handled the one before, so the events
// of a call stay in order through errors, restarts and several processes.
package subscriber

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/schemas"
)

// Options say who subscribes, and to what.
type Options struct {
	// Name is that of the durable consumer: letters, digits, hyphens and
	// underscores. Processes that use the same name share its events.
	Name string
	// Types are event types, or prefixes that end in *. Empty means all.
	Types []string
	// Since replays the events from this time, once: the same name with the same
	// time resumes. If it is zero, a known name resumes and a new one starts now.
	Since time.Time
	// Partition narrows the events to one of the Partitions. To handle events in
	// parallel, run one subscriber for each, with a name of its own.
	Partition *int
	// Forget is how long NATS keeps the place of a subscriber that stays away. Zero is for ever.
	Forget time.Duration
	// Ready, if set, is called once, when the subscriber's place is stored and no later event can pass it by.
	Ready func()
	// Log gets errors that are retried. It defaults to slog.Default.
	Log *slog.Logger
}

// Handler handles one event. After an error the event comes again, in a second
// at first and then at doubling intervals of up to five minutes, and later events wait.
type Handler func(context.Context, Event) error

const (
	// ackWait is how soon another process gets the event of one that has died.
	ackWait = 8 * time.Second
	// pause is the time between tries at reaching NATS, and asking bounds one request to it.
	pause  = 500 * time.Millisecond
	asking = 5 * time.Second
)

// Run calls handle for each event until ctx ends, and then returns nil. It waits
// for NATS and for Baton's stream as needed, and returns an error only for wrong
// options or a connection that has been closed.
func Run(ctx context.Context, nc *nats.Conn, o Options, handle Handler) error {
	config, err := o.consumer()
	if err != nil {
		return fmt.Errorf("subscriber %q: %w", o.Name, err)
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return err
	}
	if o.Log == nil {
		o.Log = slog.Default()
	}
	s := &subscriber{Options: o, js: js, config: config, handle: handle}
	for said := (time.Time{}); ; {
		err := s.consume(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case nc.IsClosed():
			return fmt.Errorf("subscriber %q: %w", o.Name, nats.ErrConnectionClosed)
		case time.Since(said) > time.Minute:
			said = time.Now()
			o.Log.Warn("waiting for Baton's events", "subscriber", o.Name, "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

func (o *Options) consumer() (jetstream.ConsumerConfig, error) {
	if o.Name == "" || len(o.Name) > 200 || strings.Trim(strings.ToLower(o.Name), "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
		return jetstream.ConsumerConfig{}, errors.New("the name must be 1 to 200 letters, digits, hyphens and underscores")
	}
	subjects, err := o.subjects()
	config := jetstream.ConsumerConfig{
		Durable: o.Name, FilterSubjects: subjects, DeliverPolicy: jetstream.DeliverNewPolicy, InactiveThreshold: o.Forget,
		AckPolicy: jetstream.AckExplicitPolicy, AckWait: ackWait,
		MaxAckPending: 1, // with more, a redelivery would come after later events
	}
	if !o.Since.IsZero() {
		config.DeliverPolicy, config.OptStartTime = jetstream.DeliverByStartTimePolicy, new(o.Since.UTC())
	}
	return config, err
}

type subscriber struct {
	Options
	js     jetstream.JetStream
	config jetstream.ConsumerConfig
	handle Handler
	// placed is true once Since has been applied.
	placed bool
}

// place creates the consumer, or brings it up to date.
func (s *subscriber) place(ctx context.Context) (jetstream.Consumer, error) {
	ctx, cancel := context.WithTimeout(ctx, asking)
	defer cancel()
	config := s.config
	existing, err := s.js.Consumer(ctx, schemas.StreamEvents, s.Name)
	if err == nil {
		have := existing.CachedInfo().Config
		if s.placed || s.Since.IsZero() || (have.OptStartTime != nil && have.OptStartTime.Equal(s.Since)) {
			config.DeliverPolicy, config.OptStartTime, config.OptStartSeq = have.DeliverPolicy, have.OptStartTime, have.OptStartSeq
		} else {
			err = s.js.DeleteConsumer(ctx, schemas.StreamEvents, s.Name)
		}
	}
	if err != nil && !errors.Is(err, jetstream.ErrConsumerNotFound) {
		return nil, err
	}
	consumer, err := s.js.CreateOrUpdateConsumer(ctx, schemas.StreamEvents, config)
	if err == nil && !s.placed {
		if s.placed = true; s.Ready != nil {
			s.Ready()
		}
	}
	return consumer, err
}

func (s *subscriber) consume(ctx context.Context) error {
	consumer, err := s.place(ctx)
	if err != nil {
		return err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(1), jetstream.PullExpiry(15*time.Second), jetstream.PullHeartbeat(5*time.Second))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for {
		msg, err := messages.Next()
		if err != nil {
			return err
		}
		// If the outcome does not reach NATS, the event comes again after ackWait.
		if err := s.deliver(ctx, msg); err != nil {
			return err
		}
	}
}

func (s *subscriber) deliver(ctx context.Context, msg jetstream.Msg) error {
	meta, err := msg.Metadata()
	if err != nil {
		return err
	}
	e, err := Decode(msg.Data())
	if err != nil {
		s.Log.Error("passing over a message that no retry would make readable", "subscriber", s.Name, "sequence", meta.Sequence.Stream, "error", err)
		return msg.Term()
	}
	if e.Attempt = int(meta.NumDelivered); wanted(s.Types, e.Type()) {
		err = s.holding(msg, func() error { return s.handle(ctx, e) })
	}
	switch {
	case err == nil:
		acking, cancel := context.WithTimeout(context.WithoutCancel(ctx), asking)
		defer cancel()
		return msg.DoubleAck(acking)
	case ctx.Err() != nil:
		return msg.Nak()
	}
	delay := min(time.Second<<min(e.Attempt-1, 10), 5*time.Minute)
	s.Log.Warn("an event was not handled", "subscriber", s.Name, "event", e.ID(), "subject", e.Subject(),
		"attempt", e.Attempt, "retry_in", delay, "error", err)
	return msg.NakWithDelay(delay)
}

// holding keeps the message from being delivered again for as long as work takes.
func (s *subscriber) holding(msg jetstream.Msg, work func() error) error {
	done := make(chan struct{})
	var holder sync.WaitGroup
	defer holder.Wait()
	defer close(done)
	holder.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(ackWait / 4):
				_ = msg.InProgress() // if it is lost, the event is delivered twice
			}
		}
	})
	return work()
}
