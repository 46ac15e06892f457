package subscription

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
)

const (
	// mostRequests bounds the requests of one kind that a replica handles at once.
	mostRequests = 2048
	// handover is how long a replica remembers a request for a partition that it might yet gain. It covers a takeover.
	handover = 10 * time.Second
	// mostUnclaimed bounds those requests, for each partition.
	mostUnclaimed = 128
)

// unclaimed is a request that came while this replica did not own its partition.
type unclaimed struct {
	msg *nats.Msg
	at  time.Time
}

// Serve answers the edges' offers and the requests of remote control, until stop is called.
//
// Every replica hears every request, and the owner of its partition passes it to
// itself. In a queue group, a paused replica would swallow its share for minutes.
func (t *Table) Serve() (stop func(), err error) {
	var stops []func()
	stop = func() {
		for _, stop := range slices.Backward(stops) {
			stop()
		}
	}
	private := "baton.internal.notifier." + rand.Text() + "."
	err = cmp.Or(
		serve(t, &stops, private, command.OfferSubscribe, func(o command.Offer) string { return o.Party },
			func(p *partition, ctx context.Context, o command.Offer) (struct{}, error) {
				return struct{}{}, p.subscribe(ctx, o)
			}),
		serve(t, &stops, private, command.ReportInSubscription, func(r command.SubscriptionReport) string { return r.Subscriber }, (*partition).report),
		serve(t, &stops, private, command.EndSubscription, func(r command.SubscriptionEnd) string { return r.Subscriber }, (*partition).end),
	)
	if err != nil {
		stop()
	}
	return stop, err
}

func serve[Req, Res any](t *Table, stops *[]func(), private string, public bus.Endpoint[Req, Res],
	subscriber func(Req) string, handle func(*partition, context.Context, Req) (Res, error),
) error {
	own := bus.Endpoint[Req, Res](private) + public
	stop, err := own.Serve(t.NATS, mostRequests, func(ctx context.Context, req Req) (res Res, err error) {
		t.guard.Lock()
		p := t.partitions[partitionOf(subscriber(req))]
		t.guard.Unlock()
		if p == nil || !p.lease.Held() {
			return res, errHandingOver
		}
		return handle(p, ctx, req)
	})
	if err != nil {
		return err
	}
	*stops = append(*stops, stop)
	sub, err := t.NATS.Subscribe(string(public), func(msg *nats.Msg) {
		var req Req
		_ = json.Unmarshal(msg.Data, &req) // the owner of the empty name's partition says what is wrong
		t.route(partitionOf(subscriber(req)), &nats.Msg{Subject: string(own), Reply: msg.Reply, Header: msg.Header, Data: msg.Data})
	})
	if err != nil {
		return fmt.Errorf("serve %s: %w", public, err)
	}
	*stops = append(*stops, func() { _ = sub.Unsubscribe() }) // fails only on a closed connection
	return nil
}

func (t *Table) route(partition int, msg *nats.Msg) {
	t.guard.Lock()
	p := t.partitions[partition]
	mine := p != nil && p.lease.Held() && p.ctx.Err() == nil
	if !mine {
		kept := t.unclaimed[partition]
		t.unclaimed[partition] = append(kept[max(0, len(kept)+1-mostUnclaimed):], unclaimed{msg, time.Now()})
	}
	t.guard.Unlock()
	if mine {
		_ = t.NATS.PublishMsg(msg) // if it is lost, the caller times out
	}
}

// setOwner also takes up the requests of the last moments, which nobody may have answered. A repeat does no harm.
func (t *Table) setOwner(partition int, p *partition) {
	t.guard.Lock()
	missed := t.unclaimed[partition]
	t.partitions[partition], t.unclaimed[partition] = p, nil
	t.guard.Unlock()
	for _, request := range missed {
		if time.Since(request.at) < handover {
			t.route(partition, request.msg)
		}
	}
}
