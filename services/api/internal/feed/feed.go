// Package feed serves BATON_EVENTS as server-sent events. Each stream pulls from
// a consumer of its own, so a slow reader slows nobody else and loses nothing.
package feed

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

const (
	mostStreams = 256
	// ahead is how many events a stream holds in memory.
	ahead     = 64
	heartbeat = 10 * time.Second
	// patience is how long a reader may take nothing before it is cut off.
	patience = time.Minute
)

// Feed hands out streams.
type Feed struct {
	js       jetstream.JetStream
	slots    chan struct{}
	stopping <-chan struct{}
}

// New returns a feed whose streams end when stopping is closed.
func New(js jetstream.JetStream, metrics prometheus.Registerer, stopping <-chan struct{}) *Feed {
	f := &Feed{js: js, slots: make(chan struct{}, mostStreams), stopping: stopping}
	metrics.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "baton_http_event_streams", Help: "Open streams of server-sent events.",
	}, func() float64 { return float64(len(f.slots)) }))
	return f
}

// Span is where a stream begins and ends. The zero value runs from the next event to happen, for ever.
type Span struct {
	// After is the id of the last event that the reader has, or 0 for the oldest one kept.
	After *uint64
	Time  time.Time
	// Past ends the stream with the last event that had happened when it opened.
	Past bool
}

// Stream is one reader's place in the events. Serve must be called on it.
type Stream struct {
	feed     *Feed
	filter   Filter
	consumer jetstream.Consumer
	// opening is the first thing to send.
	opening string
	// last is the latest event at the opening, which ends a stream of the past.
	last uint64
	past bool
}

// Open fixes where a stream starts, while a failure can still be an HTTP status.
func (f *Feed) Open(ctx context.Context, filter Filter, start Span) (_ *Stream, err error) {
	select {
	case f.slots <- struct{}{}:
	default:
		return nil, problem.New(http.StatusServiceUnavailable, "this replica already serves %d event streams: try again, or subscribe through NATS", mostStreams)
	}
	defer func() {
		if err != nil {
			<-f.slots
		}
	}()
	events, err := f.js.Stream(ctx, schemas.StreamEvents)
	if err != nil {
		return nil, err
	}
	last := events.CachedInfo().State.LastSeq
	s := &Stream{feed: f, filter: filter, opening: ": open\n\n", last: last, past: start.Past}
	cfg := jetstream.OrderedConsumerConfig{
		FilterSubjects: filter.subjects(), DeliverPolicy: jetstream.DeliverByStartSequencePolicy, InactiveThreshold: 30 * time.Second,
	}
	switch {
	case start.After != nil && *start.After > last:
		return nil, problem.Invalid("header.Last-Event-ID", "is past the latest event, %d: leave it out to start again", last)
	case start.After != nil:
		cfg.OptStartSeq = *start.After + 1
	case !start.Time.IsZero():
		cfg.DeliverPolicy, cfg.OptStartTime = jetstream.DeliverByStartTimePolicy, &start.Time
	default: // the id lets a reader that is cut off before its first event resume without a gap
		cfg.OptStartSeq, s.opening = last+1, fmt.Sprintf(": open\nid: %d\n\n", last)
	}
	s.consumer, err = events.OrderedConsumer(ctx, cfg)
	return s, err
}

// Serve writes events until the reader leaves, Baton stops, or allowed says no.
func (s *Stream) Serve(ctx context.Context, w http.ResponseWriter, allowed func() bool) {
	defer func() { <-s.feed.slots }()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := s.past && s.consumer.CachedInfo().NumPending == 0
	messages := make(chan jetstream.Msg)
	consuming, err := s.consumer.Consume(func(msg jetstream.Msg) {
		select {
		case messages <- msg:
		case <-ctx.Done():
		}
	}, jetstream.PullMaxMessages(ahead))
	if err != nil {
		problem.Write(w, problem.New(http.StatusServiceUnavailable, "cannot read events: %v", err))
		return
	}
	defer consuming.Stop()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Time{}) // or the server's would end the stream
	send := func(frame []byte) bool {
		if !allowed() || control.SetWriteDeadline(time.Now().Add(patience)) != nil {
			return false
		}
		_, err := w.Write(frame)
		return err == nil && control.Flush() == nil
	}
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	closed := consuming.Closed()
	for open := send([]byte(s.opening)); open; {
		if done {
			send([]byte(": end\n\n"))
			return
		}
		select {
		case msg := <-messages:
			meta, err := msg.Metadata()
			if err != nil {
				return
			}
			if frame := s.frame(meta.Sequence.Stream, msg.Data()); frame != nil {
				open = send(frame)
			}
			done = s.past && (meta.NumPending == 0 || meta.Sequence.Stream >= s.last)
		case <-beat.C:
			open = send([]byte(": alive\n\n"))
		case <-closed:
			return
		case <-ctx.Done():
			return
		case <-s.feed.stopping:
			return
		}
	}
}

// frame returns an event as the reader gets it, or nil to skip it. It has no
// event field, so that EventSource's onmessage sees every type.
func (s *Stream) frame(id uint64, event []byte) []byte {
	if !s.filter.matches(event) {
		return nil
	}
	frame := bytes.NewBuffer(fmt.Appendf(nil, "id: %d\ndata: ", id))
	if json.Compact(frame, event) != nil {
		return nil
	}
	return append(frame.Bytes(), "\n\n"...)
}
