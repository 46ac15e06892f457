package dialogs

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

const (
	// longWait is how long an answer that would otherwise be wrong waits for the fold or the index.
	longWait = 3 * time.Second
	// shortWait is how long an answer waits that would only be a little old.
	shortWait = 500 * time.Millisecond
	// replyBytes keeps a reply under the 1 MiB that NATS takes.
	replyBytes = 700 << 10
)

// encoded is an endpoint whose replies are handed over as JSON: a group must be
// encoded under the lock, and an ended record is stored that way.
func encoded[Req, Res any](e bus.Endpoint[Req, Res]) bus.Endpoint[Req, json.RawMessage] {
	return bus.Endpoint[Req, json.RawMessage](e)
}

func encodedBatch[Req, Item any](e bus.Endpoint[Req, query.Batch[Item]]) bus.Endpoint[Req, query.Batch[json.RawMessage]] {
	return bus.Endpoint[Req, query.Batch[json.RawMessage]](e)
}

func (p *partition) server() *query.Server {
	s := &query.Server{Admit: p.admit}
	query.Handle(s, encoded(query.GroupAt(p.number)), p.group)
	query.Handle(s, encoded(query.CallByID(p.number)), p.lookUp("call"))
	query.Handle(s, encoded(query.TransferByID(p.number)), p.lookUp("transfer"))
	query.Handle(s, encodedBatch(query.CallsAt(p.number)), p.calls)
	query.Handle(s, encodedBatch(query.TransfersAt(p.number)), p.transfers)
	query.Handle(s, encodedBatch(query.WatchedAt(p.number)), p.watched)
	query.Handle(s, query.EntriesAt(p.number), p.entries)
	query.Handle(s, query.PastCall(p.number), p.pastCall)
	query.Handle(s, query.StatusAt(p.number), p.status)
	return s
}

// admit keeps an owner whose lease has lapsed from answering. It waits before it
// refuses, so that a new owner's answer comes first.
func (p *partition) admit(ctx context.Context) error {
	for waited := time.Duration(0); !p.lease.Held(); waited += precision {
		if !bus.Sleep(ctx, precision) {
			return query.ErrNotOwner
		} else if waited >= shortWait {
			return fmt.Errorf("partition %d: %w", p.number, errNotHeld)
		}
	}
	return nil
}

type freshness int

const (
	// current is the fold as it stands, once it has caught up after a takeover.
	current freshness = iota
	// recent also waits briefly for all that the log holds, and strict fails without it.
	recent
	strict
)

func (p *partition) freshen(ctx context.Context, want freshness) error {
	ctx, cancel := context.WithTimeout(ctx, longWait)
	defer cancel()
	if want == strict {
		return p.catchUp(ctx)
	}
	if err := p.await(ctx, func() bool { return p.serving }); err != nil || want == current {
		return err
	}
	ctx, cancel = context.WithTimeout(ctx, shortWait)
	defer cancel()
	_ = p.catchUp(ctx) // what is known is the better answer
	return nil
}

func (p *partition) group(ctx context.Context, req query.GroupRequest) (json.RawMessage, error) {
	want := current
	if req.Fresh {
		want = strict
	}
	if err := p.freshen(ctx, want); err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	g := p.table.Group(req.CallID)
	if req.CallID == "" {
		g, _ = p.table.Find(ident.CallOf(req.ID))
	}
	if g == nil {
		return nil, bus.Errorf(http.StatusNotFound, "there is no live call for %q", req.CallID+req.ID)
	}
	return json.Marshal(g)
}

// inMemory returns the record of a call or a transfer that the fold has, or nil. The caller holds the lock.
func (p *partition) inMemory(id string) (record any, ended bool) {
	g, ended := p.table.Find(id)
	if g == nil {
		return nil, false
	}
	if t := g.Transfer(id); t != nil {
		return projection.TransferRecord(t.Record), ended
	}
	if c := g.Call(id); c != nil && !c.Usage {
		return g.Record(c), ended
	}
	return nil, false
}

// record returns the JSON form of a call or a transfer, or nil. That of an ended one is as in its last event.
func (p *partition) record(ctx context.Context, id string) (json.RawMessage, error) {
	p.mu.Lock()
	record, ended := p.inMemory(id)
	indexed := p.indexed
	p.mu.Unlock()
	if record != nil && !ended {
		return json.Marshal(record)
	}
	stored, err := p.index.Record(ctx, id)
	switch {
	case stored != nil:
		return stored, nil
	case record != nil:
		return json.Marshal(record)
	case err != nil || indexed:
		return nil, err
	}
	if err := p.awaitIndex(ctx, longWait); err != nil {
		return nil, err
	}
	return p.index.Record(ctx, id)
}

func (p *partition) awaitIndex(ctx context.Context, longest time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	if p.await(ctx, func() bool { return p.indexed }) != nil {
		return fmt.Errorf("the history of partition %d is still being read back: try again shortly", p.number)
	}
	return nil
}

func (p *partition) lookUp(what string) func(context.Context, query.Lookup) (json.RawMessage, error) {
	return func(ctx context.Context, req query.Lookup) (record json.RawMessage, err error) {
		if strings.HasPrefix(req.ID, what[:1]) {
			if err = p.freshen(ctx, recent); err == nil {
				record, err = p.record(ctx, req.ID)
			}
		}
		if record == nil && err == nil {
			err = bus.Errorf(http.StatusNotFound, "there is no %s %q", what, req.ID)
		}
		return record, err
	}
}

func (p *partition) watched(ctx context.Context, req query.Lookup) (batch query.Batch[json.RawMessage], err error) {
	if err := p.freshen(ctx, recent); err != nil {
		return batch, err
	}
	var running []dialog.Transfer
	p.mu.Lock()
	for t := range p.table.LiveTransfers {
		if t.Record.Origin != schemas.FromRelay && t.Record.ID > req.ID && !t.Record.State.Ended() {
			running = append(running, *t)
		}
	}
	p.mu.Unlock()
	slices.SortFunc(running, func(a, b dialog.Transfer) int { return strings.Compare(a.Record.ID, b.Record.ID) })
	return fill(running, false, func(t dialog.Transfer) (json.RawMessage, error) { return json.Marshal(t) })
}

// fill encodes as many items as fit in a reply, and passes over those that encode as nil.
func fill[T any](items []T, more bool, encode func(T) (json.RawMessage, error)) (batch query.Batch[json.RawMessage], err error) {
	batch.More = more
	size := 0
	for _, item := range items {
		data, err := encode(item)
		if err != nil {
			return batch, err
		}
		if size += len(data); size > replyBytes && len(batch.Items) > 0 {
			batch.More = true
			break
		}
		if data != nil {
			batch.Items = append(batch.Items, data)
		}
	}
	return batch, nil
}

func (p *partition) status(ctx context.Context, _ struct{}) (query.PartitionStatus, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := query.PartitionStatus{
		Partition: p.number, Owner: p.name, Sequence: p.cursor.Sequence, Indexing: !p.indexed, Counts: p.counts(),
	}
	// One consumer reads all of a replica's partitions, so each is given an even part of its lag.
	var owned, rank uint64
	for number, other := range p.partitions {
		if other != nil {
			if owned++; number < p.number {
				rank++
			}
		}
	}
	if owned > 0 {
		status.Lag = (p.pending + rank) / owned
	}
	return status, ctx.Err()
}

// counts is called under the lock.
func (p *partition) counts() query.Counts {
	counts := query.Counts{LiveCalls: p.table.LiveCallCount()}
	for t := range p.table.LiveTransfers {
		one := query.Counts{RunningTransfers: 1}
		if t.Record.Stuck {
			one.StuckTransfers = 1
		}
		if t.Record.Waiting != nil {
			one.OldestWait = t.Record.Waiting.Since
		}
		counts.Add(one)
	}
	return counts
}
