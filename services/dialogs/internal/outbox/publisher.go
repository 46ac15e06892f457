package outbox

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Publisher is shared by the outboxes of one replica.
type Publisher struct {
	js jetstream.JetStream
	// run and links make message ids that are never used twice.
	run string
	// mu keeps the messages of a chain together on the connection.
	mu    sync.Mutex
	links uint64
}

// NewPublisher returns a publisher on a connection.
func NewPublisher(nc *nats.Conn) (*Publisher, error) {
	js, err := jetstream.New(nc, jetstream.WithPublishAsyncTimeout(requestTime))
	return &Publisher{js: js, run: rand.Text()}, err
}

// chain stores messages in one round trip, and returns the sequences of those
// that were stored, which are always the first. The first is stored only if the
// last message on subjects has the sequence last, and each further one only if
// it directly follows the one before it in the stream.
func (p *Publisher) chain(ctx context.Context, msgs []*nats.Msg, subjects string, last uint64) (stored []uint64, err error) {
	acks, unsent := p.send(msgs, subjects, last)
	for _, ack := range acks {
		select {
		case ok := <-ack.Ok():
			stored = append(stored, ok.Sequence)
		case err := <-ack.Err():
			return stored, err
		case <-ctx.Done():
			return stored, ctx.Err()
		}
	}
	return stored, unsent
}

func (p *Publisher) send(msgs []*nats.Msg, subjects string, last uint64) (acks []jetstream.PubAckFuture, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	condition := jetstream.WithExpectLastSequenceForSubject(last, subjects)
	for i, msg := range msgs {
		options := []jetstream.PublishOpt{condition, jetstream.WithRetryAttempts(0)}
		if i < len(msgs)-1 {
			p.links++
			id := p.run + "." + strconv.FormatUint(p.links, 10)
			options, condition = append(options, jetstream.WithMsgID(id)), jetstream.WithExpectLastMsgID(id)
		}
		ack, err := p.js.PublishMsgAsync(msg, options...)
		if err != nil {
			return acks, fmt.Errorf("send: %w", err)
		}
		acks = append(acks, ack)
	}
	return acks, nil
}
