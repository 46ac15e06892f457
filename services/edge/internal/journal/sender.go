package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/siplog"
)

// ackBuffer is far more than arrives within one stall. An ack beyond it is lost, which is a stall too.
const ackBuffer = 1 << 14

var (
	errNoStream = errors.New("no JetStream stream takes the log's subjects")
	// errTooLarge marks an entry that no retry can store.
	errTooLarge = errors.New("the entry is too large for NATS")
)

// sender publishes on a goroutine of its own, because any call on a NATS
// connection can block for as long as the server does not read. It uses plain
// publishes: the jetstream package's retries would reorder them.
type sender struct {
	nc      *nats.Conn
	inbox   string
	encoder siplog.Encoder
	// acks carries JetStream's answers, and faults the publishes that never left.
	acks   chan *nats.Msg
	faults chan result

	wake, stop, done chan struct{}
	// valid is the first ticket that is still wanted.
	valid atomic.Uint64

	mu     sync.Mutex
	next   uint64
	outbox []outgoing
	// halted holds back everything after a fault until recall, or it would overtake what failed.
	halted bool
}

type outgoing struct {
	entry  *siplog.Entry
	ticket uint64
}

// result is how one publish ended.
type result struct {
	ticket uint64
	err    error
}

func startSender(nc *nats.Conn) (*sender, error) {
	s := &sender{
		nc: nc, inbox: nc.NewInbox() + ".", acks: make(chan *nats.Msg, ackBuffer), faults: make(chan result),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	sub, err := nc.ChanSubscribe(s.inbox+"*", s.acks)
	if err != nil {
		return nil, fmt.Errorf("subscribe to acknowledgements: %w", err)
	}
	go func() {
		defer close(s.done)
		s.run()
		_ = sub.Unsubscribe() // fails only on a closed connection
	}()
	return s, nil
}

// send gives the records consecutive tickets and queues them.
func (s *sender) send(records []*pending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range records {
		p.ticket = s.next
		s.next++
		if !s.halted {
			s.outbox = append(s.outbox, outgoing{&p.Entry, p.ticket})
		}
	}
	bus.Signal(s.wake)
}

// recall withdraws whatever has not been published yet.
func (s *sender) recall() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.valid.Store(s.next)
	s.outbox, s.halted = nil, false
}

func (s *sender) run() {
	var batch []outgoing
	reconnects := s.nc.Stats().Reconnects
	for range s.wake {
		if isClosed(s.stop) {
			return
		}
		clear(batch)
		s.mu.Lock()
		batch, s.outbox = s.outbox, batch[:0]
		s.mu.Unlock()
		for _, o := range batch {
			if o.ticket < s.valid.Load() {
				continue
			}
			if err := s.publish(o, &reconnects); err != nil {
				s.halt(result{o.ticket, err})
				break
			}
		}
	}
}

func (s *sender) publish(o outgoing, reconnects *uint64) error {
	// What went into a connection that broke may be lost, and nothing may follow it on the next.
	if now := s.nc.Stats().Reconnects; now != *reconnects || !s.nc.IsConnected() {
		*reconnects = now
		return nats.ErrDisconnected
	}
	msg := s.encoder.Msg(o.entry)
	var reply [64]byte
	msg.Reply = string(strconv.AppendUint(append(reply[:0], s.inbox...), o.ticket, 10))
	err := s.nc.PublishMsg(msg)
	if errors.Is(err, nats.ErrMaxPayload) {
		return errTooLarge
	}
	return err
}

func (s *sender) halt(fault result) {
	s.mu.Lock()
	if fault.ticket >= s.valid.Load() {
		s.outbox, s.halted = nil, true
	}
	s.mu.Unlock()
	select {
	case s.faults <- fault:
	case <-s.stop:
	}
}

// close waits only briefly: a publish that is stuck ends when its connection is closed.
func (s *sender) close() {
	s.recall()
	close(s.stop)
	bus.Signal(s.wake)
	select {
	case <-s.done:
	case <-time.After(time.Second):
	}
}

// read interprets a message from acks.
func (s *sender) read(ack *nats.Msg) result {
	ticket, err := strconv.ParseUint(strings.TrimPrefix(ack.Subject, s.inbox), 10, 64)
	if err != nil {
		return result{ticket: ^uint64(0), err: err}
	}
	return result{ticket, ackError(ack.Data)}
}

func ackError(ack []byte) error {
	const messageTooLarge, headerTooLarge jetstream.ErrorCode = 10054, 10097
	if bytes.HasPrefix(ack, []byte(`{"stream":`)) && !bytes.Contains(ack, []byte(`"error"`)) {
		return nil
	}
	var reply struct {
		Error *jetstream.APIError `json:"error"`
		Seq   uint64              `json:"seq"`
	}
	switch err := json.Unmarshal(ack, &reply); {
	case err != nil || (reply.Error == nil && reply.Seq == 0):
		return errNoStream
	case reply.Error == nil:
		return nil
	case reply.Error.ErrorCode == messageTooLarge || reply.Error.ErrorCode == headerTooLarge:
		return errTooLarge
	}
	return reply.Error
}
