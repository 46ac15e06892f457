package dialogs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// callIDOf returns the Call-ID that a call or a transfer is kept with, and "" if that is no longer known.
func (p *partition) callIDOf(ctx context.Context, id string) (string, error) {
	p.mu.Lock()
	g, _ := p.table.Find(id)
	p.mu.Unlock()
	if g != nil {
		return g.CallID, nil
	}
	data, err := p.record(ctx, id)
	if err != nil {
		return "", err
	} else if data == nil {
		return "", bus.Errorf(http.StatusNotFound, "there is no call or transfer %q", id)
	}
	var record struct {
		CallID string   `json:"call_id"`
		Leg    string   `json:"leg"`
		Calls  []string `json:"calls"`
	}
	if err := json.Unmarshal(data, &record); err != nil || record.CallID != "" {
		return record.CallID, err
	}
	for _, call := range append([]string{ident.CallOf(record.Leg)}, record.Calls...) { // the transferor's call comes first
		if partition, ok := ident.PartitionOf(call); ok && partition == p.number && call[0] == 'c' {
			if callID, err := p.callIDOf(ctx, call); !bus.NotFound(err) {
				return callID, err
			}
		}
	}
	return "", nil
}

// places returns the Call-ID of an id, and where its entries after a sequence are.
func (p *partition) places(ctx context.Context, id string, after uint64, limit int) (string, []feed.Cursor, error) {
	if err := p.freshen(ctx, recent); err != nil {
		return "", nil, err
	}
	if err := p.awaitIndex(ctx, longWait); err != nil {
		return "", nil, err
	}
	callID, err := p.callIDOf(ctx, id)
	if err != nil {
		return "", nil, err
	}
	places, err := p.index.Entries(ctx, callID, after, limit)
	return callID, places, err
}

// fetch returns the entry at a place, or nil if the log no longer has it.
func (p *partition) fetch(ctx context.Context, callID string, at feed.Cursor) (*siplog.Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	msg, err := p.stream.GetMsg(ctx, at.Sequence)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("read entry %d: %w", at.Sequence, err)
	}
	if e, err := siplog.Decode(msg.Subject, msg.Header, msg.Data); err == nil && e.CallID == callID && msg.Time.UnixNano() == at.Stored {
		return &e, nil
	}
	return nil, nil // the log has gone backwards since
}

// fetchEach visits, in order, the entries at these places that the log still has, until
// visit returns false. It asks for several at once, since each takes a round trip.
func (p *partition) fetchEach(ctx context.Context, callID string, places []feed.Cursor, visit func(*siplog.Entry, feed.Cursor) bool) error {
	const atOnce = 16
	for some := range slices.Chunk(places, atOnce) {
		var entries [atOnce]*siplog.Entry
		var failures [atOnce]error
		var fetching sync.WaitGroup
		for i, at := range some {
			fetching.Go(func() { entries[i], failures[i] = p.fetch(ctx, callID, at) })
		}
		fetching.Wait()
		for i, at := range some {
			if failures[i] != nil || (entries[i] != nil && !visit(entries[i], at)) {
				return failures[i]
			}
		}
	}
	return nil
}

func (p *partition) entries(ctx context.Context, req query.Lookup) (batch query.Batch[query.Logged], err error) {
	const overhead = 2 << 10 // more than an entry's attributes take as JSON
	callID, places, err := p.places(ctx, req.ID, req.Sequence, query.MaxEntries)
	if err != nil {
		return batch, err
	}
	size := 0
	err = p.fetchEach(ctx, callID, places, func(e *siplog.Entry, at feed.Cursor) bool {
		size += len(e.Data)*4/3 + len(e.CallID) + overhead
		if batch.More = size > replyBytes && len(batch.Items) > 0; !batch.More {
			batch.Items = append(batch.Items, query.Logged{Sequence: at.Sequence, Entry: *e})
		}
		return !batch.More
	})
	return batch, err
}

// pastCall folds one Call-ID's entries again, with the partition's ticks between them.
func (p *partition) pastCall(ctx context.Context, req query.Lookup) (schemas.Call, error) {
	callID, places, err := p.places(ctx, req.ID, 0, query.MaxEntries)
	if err != nil {
		return schemas.Call{}, err
	}
	past := refold{partition: p, table: projection.New(p.number), callID: callID, id: req.ID}
	places = slices.DeleteFunc(places, func(at feed.Cursor) bool { return at.Sequence > req.Sequence })
	var tickErr error
	err = p.fetchEach(ctx, callID, places, func(e *siplog.Entry, at feed.Cursor) bool {
		if tickErr = past.tickUntil(ctx, at.Sequence); tickErr == nil {
			past.apply(e, at)
		}
		return tickErr == nil && past.ended == nil
	})
	if err := cmp.Or(err, tickErr); err != nil {
		return schemas.Call{}, err
	}
	if err := past.tickUntil(ctx, max(req.Sequence, req.Sequence+1)); err != nil {
		return schemas.Call{}, err
	}
	if past.ended != nil {
		return *past.ended, nil
	}
	if g := past.table.Group(callID); g != nil && g.Call(req.ID) != nil && !g.Call(req.ID).Usage {
		return g.Record(g.Call(req.ID)), nil
	}
	return schemas.Call{}, bus.Errorf(http.StatusNotFound,
		"call %q had not started by entry %d, or the log no longer holds its start", req.ID, req.Sequence)
}

type refold struct {
	partition  *partition
	table      *projection.Table
	callID, id string
	at         feed.Cursor
	ended      *schemas.Call
}

func (r *refold) apply(e *siplog.Entry, at feed.Cursor) {
	r.at = at
	for _, event := range r.table.Apply(e, at.Sequence, at.Stored).Events {
		if event.Call != nil && event.Subject == r.id {
			r.ended = event.Call
		}
	}
}

func (r *refold) tickUntil(ctx context.Context, sequence uint64) error {
	if r.table.Group(r.callID) == nil {
		return nil
	}
	return r.partition.index.Ticks(ctx, r.partition.number, r.at.Sequence, sequence, func(at feed.Cursor, now time.Time) bool {
		if at.Stored >= r.at.Stored { // or it is from before the log went backwards
			r.apply(&siplog.Entry{Type: siplog.Tick, Time: now}, at)
		}
		return r.ended == nil && r.table.Group(r.callID) != nil
	})
}
