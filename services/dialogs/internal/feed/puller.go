package feed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
)

const (
	batch = 1024
	// period is the least time between pulls once the feed has caught up.
	period = 4 * time.Millisecond
	// expiry is how long a pull waits for its first message.
	expiry = time.Second
)

// puller takes a consumer's messages in batches. With jetstream's Consume the server sends
// each one as it is stored, which wakes five goroutines for it. Fetch subscribes anew each time.
type puller struct {
	nc      *nats.Conn
	subject string
	sub     *nats.Subscription
	replies chan *nats.Msg
	silence *time.Timer
	// owed is how many messages the open pulls may still bring, and asked when the last one was sent.
	owed  uint64
	asked time.Time
}

func newPuller(nc *nats.Conn, consumer *jetstream.ConsumerInfo) (p *puller, err error) {
	p = &puller{
		nc: nc, subject: jetstream.DefaultAPIPrefix + "CONSUMER.MSG.NEXT." + consumer.Stream + "." + consumer.Name,
		replies: make(chan *nats.Msg, 3*batch), silence: time.NewTimer(requestTime),
	}
	p.sub, err = nc.ChanSubscribe(nc.NewInbox(), p.replies)
	return p, err
}

func (p *puller) close() { _ = p.sub.Unsubscribe() } // fails only on a closed connection

// next returns the next message. pending is how many the last one said were to come.
func (p *puller) next(ctx context.Context, pending uint64) (*nats.Msg, error) {
	for ; ctx.Err() == nil; p.owed, pending = 0, 0 {
		if err := p.ask(ctx, pending); err != nil {
			return nil, err
		}
		msg, err := p.receive(ctx)
		if err != nil {
			return nil, err
		} else if msg.Reply != "" {
			p.owed--
			return msg, nil
		}
		if status := msg.Header.Get("Status"); status != "404" && status != "408" { // no more, or none in time
			return nil, fmt.Errorf("NATS ended a pull with %s %s", status, msg.Header.Get("Description"))
		}
	}
	return nil, context.Cause(ctx)
}

// ask keeps a backlog flowing. With none, it asks for whatever comes: such a pull
// waits for its first message, and ends as soon as no more is there.
func (p *puller) ask(ctx context.Context, pending uint64) error {
	backlog := pending >= p.owed+batch
	if p.owed > batch || (p.owed > 0 && !backlog) {
		return nil
	}
	if early := period - time.Since(p.asked); pending == 0 && early > 0 {
		bus.Sleep(ctx, early)
	}
	p.owed, p.asked = p.owed+batch, time.Now()
	return p.nc.PublishRequest(p.subject, p.sub.Subject, fmt.Appendf(nil, `{"batch":%d,"no_wait":%t,"expires":%d}`, batch, !backlog, expiry))
}

func (p *puller) receive(ctx context.Context) (*nats.Msg, error) {
	if len(p.replies) > 0 {
		return <-p.replies, nil
	}
	p.silence.Reset(requestTime)
	select {
	case msg := <-p.replies:
		return msg, nil
	case <-p.silence.C:
		return nil, errors.New("NATS does not answer a pull")
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
