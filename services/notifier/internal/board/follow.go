package board

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
)

const (
	// audit is how often the board is checked against the list of live calls with no sign of trouble.
	audit = 5 * time.Minute
	// publishing is how far the events may trail the list.
	publishing = time.Second
	// memory is how long an ended call is kept from coming back. It outlasts reading the list.
	memory = time.Minute
	// retry is the pause after a source has failed.
	retry = 250 * time.Millisecond
)

// Run keeps the board true while anybody watches, until ctx ends. With no
// watchers it reads no events at all.
func (c *Calls) Run(ctx context.Context) {
	c.whileWatched(ctx, func(ctx context.Context) {
		for {
			if err := c.follow(ctx); err != nil && ctx.Err() == nil {
				c.log.Debug("following the call events again", "error", err)
			}
			if !bus.Sleep(ctx, retry) {
				return
			}
		}
	}, c.forget)
}

// follow reads events until the connection breaks. It starts them before it asks
// for the live calls, so that no change falls between the two.
func (c *Calls) follow(ctx context.Context) error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := untilReconnect(ctx, c.js.Conn())
	defer cancel()
	last, err := c.lastSequence(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	if c.cursor == 0 || c.cursor > last { // the latter if the stream was restored or made anew
		c.cursor = last
	}
	from := c.cursor + 1
	c.mu.Unlock()
	// With no filter the stream sequences must be consecutive, which shows any loss.
	consumer, err := c.js.OrderedConsumer(ctx, schemas.StreamEvents, jetstream.OrderedConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from, InactiveThreshold: 10 * time.Second,
	})
	if err != nil {
		return err
	}
	events, err := consumer.Messages(jetstream.PullExpiry(5*time.Second), jetstream.PullHeartbeat(time.Second))
	if err != nil {
		return err
	}
	defer events.Stop()
	defer context.AfterFunc(ctx, events.Stop)()
	doubt := make(chan struct{}, 1)
	helpers.Go(func() { c.keepTrue(ctx, doubt) })
	for {
		msg, err := events.Next()
		if err != nil {
			return err
		}
		if !c.read(msg) {
			bus.Signal(doubt)
		}
	}
}

// read takes in one event, and returns false if it or any before it was lost.
func (c *Calls) read(msg jetstream.Msg) bool {
	meta, err := msg.Metadata()
	if err != nil {
		return false
	}
	var event struct {
		Sequence string       `json:"sequence"`
		Data     schemas.Call `json:"data"`
	}
	if strings.HasPrefix(msg.Subject(), "baton.events.call.") {
		if err = json.Unmarshal(msg.Data(), &event); err != nil {
			c.log.Warn("passing over an unreadable event", "sequence", meta.Sequence.Stream, "error", err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	whole := err == nil && meta.Sequence.Stream == c.cursor+1
	if c.cursor = meta.Sequence.Stream; err == nil && event.Data.ID != "" {
		c.hear(&event.Data, event.Sequence, time.Now())
	}
	return whole
}

// keepTrue loads the live calls at once, whenever there is doubt, and now and then without.
func (c *Calls) keepTrue(ctx context.Context, doubt chan struct{}) {
	audits, prunings := time.NewTicker(audit), time.NewTicker(memory/4)
	defer audits.Stop()
	defer prunings.Stop()
	for bus.Signal(doubt); ; {
		select {
		case <-ctx.Done():
			return
		case <-audits.C:
			bus.Signal(doubt)
		case now := <-prunings.C:
			c.mu.Lock()
			c.prune(now.Add(-memory))
			c.mu.Unlock()
		case <-doubt:
			// Await's own deadline is too short for a long list.
			_ = bus.Await(ctx, c.log, "the live calls from the dialogs service", func(context.Context) error { return c.load(ctx) })
		}
	}
}

func (c *Calls) load(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, memory)
	defer cancel()
	c.mu.Lock()
	c.round++
	c.mu.Unlock()
	for filter := (query.CallFilter{State: "live", Page: query.Page{Limit: 500}}); ; {
		page, err := query.Client{NATS: c.js.Conn()}.Calls(ctx, filter)
		if err != nil {
			return err
		}
		c.mu.Lock()
		for i := range page.Calls {
			c.list(&page.Calls[i])
		}
		if page.Next == "" {
			c.setLoaded()
		}
		c.mu.Unlock()
		if filter.Next = page.Next; filter.Next == "" {
			c.reloads.Inc()
			return c.sweepWhenCaughtUp(ctx)
		}
	}
}

// sweepWhenCaughtUp first lets the events tell of the calls that ended just before the list was made.
func (c *Calls) sweepWhenCaughtUp(ctx context.Context) error {
	bus.Sleep(ctx, publishing)
	last, err := c.lastSequence(ctx)
	if err != nil {
		return err
	}
	for cursor := uint64(0); ; bus.Sleep(ctx, publishing) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		c.mu.Lock()
		settled := c.cursor >= last || c.cursor == cursor // it stands still if the last events were deleted
		if cursor = c.cursor; settled {
			c.sweep()
		}
		c.mu.Unlock()
		if settled {
			return nil
		}
	}
}

func (c *Calls) lastSequence(ctx context.Context) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	stream, err := c.js.Stream(ctx, schemas.StreamEvents)
	if err != nil {
		return 0, err
	}
	return stream.CachedInfo().State.LastSeq, nil
}

// untilReconnect returns a context that ends when the connection has come back
// from a break, after which a consumer may be gone and slow to notice.
func untilReconnect(ctx context.Context, nc *nats.Conn) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	before := nc.Stats().Reconnects
	var watching sync.WaitGroup
	watching.Go(func() {
		for bus.Sleep(ctx, retry) {
			if nc.Stats().Reconnects != before {
				cancel()
			}
		}
	})
	return ctx, func() {
		cancel()
		watching.Wait()
	}
}
