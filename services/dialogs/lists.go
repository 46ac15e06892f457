package dialogs

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/index"
)

func (p *partition) calls(ctx context.Context, req query.ListRequest[query.CallFilter]) (query.Batch[json.RawMessage], error) {
	f := req.Filter
	l := newListing(index.Filter{
		State: f.State, Reason: string(f.Reason), Link: f.CallID, Party: f.Party, Text: f.Text,
		Since: f.Since, Until: f.Until, After: req.After, Limit: req.Limit,
	})
	liveOnly := f.State != "" && f.State != string(schemas.CallEnded)
	return p.list(ctx, index.Calls, l, liveOnly, func() {
		s := index.Summary{Live: true}
		for g, c := range p.table.LiveCalls {
			if s.Position = query.PositionOf(c.StartedAt, c.ID); !l.wants(s.Position) {
				continue
			}
			// This is SummaryOfCall without the cost of making every live call's record.
			s.State, s.Links, s.Parties = string(schemas.CallRinging), append(s.Links[:0], g.CallID), append(s.Parties[:0], c.From, c.To)
			if !c.AnsweredAt.IsZero() {
				s.State = string(schemas.CallAnswered)
			}
			for _, leg := range c.Legs {
				s.Parties = append(s.Parties, leg.Party)
			}
			l.offer(&s)
		}
	})
}

func (p *partition) transfers(ctx context.Context, req query.ListRequest[query.TransferFilter]) (query.Batch[json.RawMessage], error) {
	f := req.Filter
	l := newListing(index.Filter{
		State: f.State, Stuck: f.Stuck, Link: f.Call, Party: f.Party, Text: f.Text,
		Since: f.Since, Until: f.Until, After: req.After, Limit: req.Limit,
	})
	liveOnly := f.State == "live" || !schemas.TransferState(f.State).Ended() || (f.Stuck != nil && *f.Stuck)
	return p.list(ctx, index.Transfers, l, liveOnly, func() {
		for t := range p.table.LiveTransfers {
			if s := index.SummaryOfTransfer(&t.Record); l.wants(s.Position) {
				l.offer(&s)
			}
		}
	})
}

// listing gathers the newest records that match.
type listing struct {
	index.Filter
	found []query.Position
}

func newListing(f index.Filter) *listing {
	const most = 1000
	f.Limit = min(max(f.Limit, 1), most)
	if f.Text = strings.ToLower(f.Text); strings.Contains(f.Party, ":") {
		f.Party = sipmsg.AOR(f.Party)
	}
	return &listing{Filter: f}
}

func (l *listing) wants(at query.Position) bool {
	return l.InRange(at) && (len(l.found) < l.Limit || at.Compare(l.found[l.Limit-1]) < 0)
}

func (l *listing) offer(s *index.Summary) {
	if l.Matches(s) {
		l.add(s.Position)
	}
}

func (l *listing) add(at query.Position) {
	if i, listed := slices.BinarySearchFunc(l.found, at, query.Position.Compare); !listed {
		l.found = slices.Insert(l.found, i, at)
		l.found = l.found[:min(len(l.found), l.Limit)]
	}
}

// list merges the live records, which offerLive offers under the lock, with the
// ended ones. It takes the live ones first, so one that ends meanwhile is not missed.
func (p *partition) list(ctx context.Context, kind index.Kind, l *listing, liveOnly bool, offerLive func()) (none query.Batch[json.RawMessage], err error) {
	if err := p.freshen(ctx, recent); err != nil {
		return none, err
	}
	live := map[string]any{}
	p.mu.Lock()
	offerLive()
	for _, at := range l.found {
		live[at.ID], _ = p.inMemory(at.ID)
	}
	p.mu.Unlock()
	if !liveOnly {
		_ = p.awaitIndex(ctx, shortWait) // a long wait gives a list that lacks some, and Status says so
		ended, err := p.index.List(ctx, kind, p.number, &l.Filter)
		if err != nil {
			return none, err
		}
		for _, at := range ended {
			l.add(at)
			delete(live, at.ID)
		}
	}
	return fill(l.found, len(l.found) == l.Limit, func(at query.Position) (json.RawMessage, error) {
		if record := live[at.ID]; record != nil {
			return json.Marshal(record)
		}
		return p.index.Record(ctx, at.ID)
	})
}
