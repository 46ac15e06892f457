// Package feed reads a stream in order, and finds its place again after the stream has changed.
package feed

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Cursor names a message. The time tells it from one with the same sequence in a stream that was rewound.
type Cursor struct {
	Sequence uint64 `json:"sequence"`
	// Stored is when NATS stored it, in nanoseconds since 1970.
	Stored int64 `json:"stored"`
}

// Message is one message of a stream.
type Message struct {
	Cursor
	Subject string
	Header  nats.Header
	Data    []byte
	// Pending is how many more the feed had to come when this one was sent.
	Pending uint64
}

// Options select messages.
type Options struct {
	// Subjects is empty for all.
	Subjects []string
	// After is the sequence to start behind, unless Since is set.
	After       uint64
	Since       time.Time
	HeadersOnly bool
	// ToEnd stops the feed once it has caught up.
	ToEnd bool
}

// requestTime bounds each request to JetStream.
const requestTime = 3 * time.Second

func create(ctx context.Context, stream jetstream.Stream, o Options) (consumer jetstream.Consumer, remove func(), err error) {
	// Given a time and several subjects, NATS skips ahead to the first message of any subject that is newer than that time.
	if !o.Since.IsZero() && len(o.Subjects) > 1 {
		probe, remove, err := create(ctx, stream, Options{Since: o.Since})
		if err != nil {
			return nil, nil, err
		}
		remove()
		o.After, o.Since = probe.CachedInfo().Delivered.Stream, time.Time{}
	}
	want := jetstream.ConsumerConfig{
		FilterSubjects: o.Subjects, HeadersOnly: o.HeadersOnly,
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: o.After + 1,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 30 * time.Second,
	}
	if !o.Since.IsZero() {
		want.DeliverPolicy, want.OptStartSeq, want.OptStartTime = jetstream.DeliverByStartTimePolicy, 0, &o.Since
	}
	attempt, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if consumer, err = stream.CreateConsumer(attempt, want); err != nil {
		return nil, nil, fmt.Errorf("open a consumer: %w", err)
	}
	return consumer, func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 250*time.Millisecond)
		defer cancel()
		_ = stream.DeleteConsumer(ctx, consumer.CachedInfo().Name) // or it expires by itself
	}, nil
}

// ErrStop, returned by a handler, ends a feed without an error.
var ErrStop = errors.New("stop reading")

// Read calls handle for each message, in order and one at a time. It returns at
// the first doubt that it has seen them all, and the caller starts another from
// where it has got to.
func Read(ctx context.Context, nc *nats.Conn, stream jetstream.Stream, o Options, handle func(*Message) error) error {
	consumer, remove, err := create(ctx, stream, o)
	if err != nil {
		return err
	}
	defer remove()
	if o.ToEnd && consumer.CachedInfo().NumPending == 0 {
		return nil
	}
	p, err := newPuller(nc, consumer.CachedInfo())
	if err != nil {
		return fmt.Errorf("start a consumer: %w", err)
	}
	defer p.close()
	var m Message
	for delivered := uint64(1); ; delivered++ {
		msg, err := p.next(ctx, m.Pending)
		if err != nil {
			return err
		}
		m = Message{Subject: msg.Subject, Header: msg.Header, Data: msg.Data}
		if m.readReply(msg.Reply) != delivered {
			return errors.New("a message was lost on its way from NATS")
		}
		if err := handle(&m); errors.Is(err, ErrStop) || (err == nil && o.ToEnd && m.Pending == 0) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// readReply takes a message's place from its reply subject, and returns its number in the
// delivery. It does the work of jetstream.Msg.Metadata without allocating.
func (m *Message) readReply(reply string) (delivery uint64) {
	// $JS.ACK.stream.consumer.count.sequence.delivery.time.pending, or that with a domain and an account after ACK.
	skip := 5
	if strings.Count(reply, ".") > 8 {
		skip = 7
	}
	var numbers [4]uint64
	for i := -skip; i < len(numbers); i++ {
		var token string
		if token, reply, _ = strings.Cut(reply, "."); i >= 0 {
			numbers[i], _ = strconv.ParseUint(token, 10, 64) // a delivery of 0 is never the next
		}
	}
	m.Sequence, m.Stored, m.Pending = numbers[0], int64(numbers[2]), numbers[3]
	return numbers[1]
}

// Last returns the latest message on a subject, or the zero Cursor. It asks the stream's leader.
func Last(ctx context.Context, stream jetstream.Stream, subject string) (Cursor, error) {
	msg, err := stream.GetLastMsgForSubject(ctx, subject)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return Cursor{}, nil
	} else if err != nil {
		return Cursor{}, fmt.Errorf("find the end of %s: %w", subject, err)
	}
	return Cursor{msg.Sequence, msg.Time.UnixNano()}, nil
}

// Change is what has happened to a stream since a cursor was taken.
type Change int

// The changes that Resume tells apart.
const (
	Intact Change = iota
	// Truncated means that retention has removed messages that follow the cursor.
	Truncated
	// Rewound means that the stream has lost its latest messages, or was recreated.
	Rewound
)

// Resume returns where to go on reading from a cursor, by the stream's cached state.
func Resume(ctx context.Context, stream jetstream.Stream, c Cursor) (Cursor, Change, error) {
	state := stream.CachedInfo().State
	switch {
	case c.Sequence == 0:
		return c, Intact, nil
	case c.Sequence+1 < state.FirstSeq:
		return Cursor{state.FirstSeq - 1, c.Stored}, Truncated, nil
	case c.Sequence <= state.LastSeq:
		msg, err := stream.GetMsg(ctx, c.Sequence)
		if errors.Is(err, jetstream.ErrMsgNotFound) || (err == nil && msg.Time.UnixNano() == c.Stored) {
			return c, Intact, nil
		} else if err != nil {
			return c, Intact, fmt.Errorf("read entry %d: %w", c.Sequence, err)
		}
	}
	// Whatever was stored up to the cursor's time has been read, and the rest has not.
	low := Cursor{Sequence: max(state.FirstSeq, 1) - 1, Stored: c.Stored}
	for high := state.LastSeq; low.Sequence < high; {
		middle := high - (high-low.Sequence)/2
		msg, err := stream.GetMsg(ctx, middle)
		switch {
		case err != nil && !errors.Is(err, jetstream.ErrMsgNotFound):
			return c, Intact, fmt.Errorf("read entry %d: %w", middle, err)
		case err == nil && msg.Time.UnixNano() <= c.Stored:
			low = Cursor{middle, msg.Time.UnixNano()}
		default:
			high = middle - 1
		}
	}
	return low, Rewound, nil
}
