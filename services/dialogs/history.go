package dialogs

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// keepIndexed fills the gap between the index and the cursor that the fold
// started from, and any that a slow disk leaves later.
func (p *partition) keepIndexed(ctx context.Context, from feed.Cursor) {
	for losses := p.index.Losses(); ; {
		err := p.backfill(ctx, from)
		if err != nil && ctx.Err() == nil {
			p.alarmIfConnected(alarmIndex, fmt.Errorf("read back partition %d: %w", p.number, err))
		}
		p.mu.Lock()
		p.indexed, p.losses = err == nil, losses
		p.wake()
		p.mu.Unlock()
		for again := false; !again; again = err != nil || p.index.Losses() != losses {
			if !bus.Sleep(ctx, 2*time.Second) {
				return
			}
		}
		p.mu.Lock()
		p.indexed, losses, from = false, p.index.Losses(), p.cursor
		derived := p.derived
		p.mu.Unlock()
		if p.outbox.Await(ctx, derived) != nil {
			return
		}
	}
}

// clockSlack allows for the two streams being stamped by different servers.
const clockSlack = 10 * time.Second

// backfill indexes what lies between the index's progress and a cursor. The
// records come from their last events, which spares folding the log again and
// also covers a call whose first entries retention has removed.
func (p *partition) backfill(ctx context.Context, to feed.Cursor) error {
	progress, err := p.index.Progress(ctx, p.number)
	if err != nil || progress >= to.Stored {
		return err
	}
	select {
	case p.backfills <- struct{}{}:
		defer func() { <-p.backfills }()
	case <-ctx.Done():
		return ctx.Err()
	}
	from := feed.Options{ToEnd: true}
	if progress > 0 {
		from.Since = time.Unix(0, progress).Add(-clockSlack)
	}
	if err := p.backfillRecords(ctx, from); err != nil {
		return err
	}
	from.Subjects, from.HeadersOnly = []string{siplog.Subject(p.number)}, true
	return feed.Read(ctx, p.NATS, p.stream, from, func(m *feed.Message) error {
		if m.Sequence > to.Sequence {
			return feed.ErrStop
		}
		if e, err := siplog.Decode(m.Subject, m.Header, nil); err == nil {
			p.index.AddEntry(&e, m.Cursor)
		}
		return p.index.Pace(ctx)
	})
}

func (p *partition) backfillRecords(ctx context.Context, from feed.Options) error {
	attempt, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	events, err := p.js.Stream(attempt, schemas.StreamEvents)
	if err != nil {
		p.recreate(ctx, err)
		return fmt.Errorf("stream %s: %w", schemas.StreamEvents, err)
	}
	ended := eventlog.Subject(schemas.TypeCallEnded, p.number)
	from.Subjects = []string{ended}
	for _, ending := range projection.Endings {
		from.Subjects = append(from.Subjects, eventlog.Subject(ending, p.number))
	}
	return feed.Read(ctx, p.NATS, events, from, func(m *feed.Message) error {
		var call schemas.Call
		var transfer schemas.Transfer
		switch e, err := eventlog.Decode(m.Subject, m.Header, m.Data); {
		case err != nil: // not one of Baton's
		case m.Subject == ended && json.Unmarshal(e.Data, &call) == nil:
			p.index.AddCall(&call, e.Data)
		case m.Subject != ended && json.Unmarshal(e.Data, &transfer) == nil:
			p.index.AddTransfer(&transfer, e.Data)
		}
		return p.index.Pace(ctx)
	})
}

// prune keeps history for as long as the log keeps its entries.
func (r *replica) prune(ctx context.Context) {
	for pause := 5 * time.Minute; bus.Sleep(ctx, pause); pause = time.Hour {
		stream, err := r.openLog(ctx)
		if err != nil {
			continue // the reader reports it
		}
		info := stream.CachedInfo()
		var horizon time.Time
		if info.State.FirstSeq > 1 && info.State.Msgs > 0 {
			horizon = info.State.FirstTime
		} else if info.Config.MaxAge > 0 {
			horizon = time.Now().Add(-info.Config.MaxAge)
		} else {
			continue
		}
		if err := r.index.Prune(ctx, horizon); err != nil && ctx.Err() == nil {
			r.alarm(alarmIndex, fmt.Errorf("prune: %w", err))
		}
	}
}
