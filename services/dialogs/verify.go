package dialogs

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// verification is what a replay keeps in order to compare itself with the service.
type verification struct {
	histories map[string]*history
	// latest holds the position of each partition's last event.
	latest [ident.Partitions]eventlog.Position
}

// history sums up one subject's events, as derived by the replay and as published.
type history struct {
	derived, published digest
	// began is when the entry behind the first derived event was stored.
	began int64
	// record sums up the data of the last event, once that has been derived.
	record uint32
	ended  bool
	// partial is set if retention has removed some of its entries, and expired if some of its events.
	partial, expired bool
}

type digest struct {
	events int
	sum    uint32
}

func (d *digest) add(e *eventlog.Event) {
	d.events++
	d.sum = crc32.Update(d.sum, crc32.IEEETable, fmt.Appendf(nil, "%s %d %d ", e.Type, e.Sequence, e.Time.UnixMicro()))
	d.sum = crc32.Update(d.sum, crc32.IEEETable, e.Data)
}

func (v *verification) history(subject string) *history {
	h := v.histories[subject]
	if h == nil {
		h = &history{}
		v.histories[subject] = h
	}
	return h
}

func (v *verification) derive(e *projection.Event) {
	h := v.history(e.Subject)
	if h.derived.add(&e.Event); h.began == 0 {
		h.began = e.Position.Stored
	}
	if e.Call != nil || e.Transfer != nil {
		h.ended, h.record = true, crc32.ChecksumIEEE(e.Data)
	}
	v.latest[e.Partition] = e.Position
}

func (r *replay) differ(format string, args ...any) {
	r.summary.Differences = append(r.summary.Differences, fmt.Sprintf(format, args...))
}

// verify asks the service for its state, and then folds on to the new end of the
// log. The answers lie between the two ends, so what did not change between them must agree.
func (r *replay) verify(ctx context.Context) error {
	service := running{query.Client{NATS: r.js.Conn()}}
	known := slices.Sorted(maps.Keys(r.histories))
	suspects, err := r.suspectGroups(ctx, service)
	if err != nil {
		return err
	}
	listed, err := service.records(ctx)
	if err != nil {
		return err
	}
	ended := map[string]bool{}
	for _, id := range known {
		ended[id] = r.histories[id].ended
	}
	if err := r.fold(ctx); err != nil {
		return err
	}
	if err := r.compareEvents(ctx); err != nil {
		return err
	}
	r.compareGroups(suspects)
	r.compareRecords(listed, ended)
	slices.Sort(r.summary.Differences)
	return nil
}

// suspectGroups returns, by Call-ID, the replay's state of each group that the service has otherwise.
func (r *replay) suspectGroups(ctx context.Context, service running) (map[string][]byte, error) {
	suspects := map[string][]byte{}
	for _, table := range r.tables {
		for g := range table.Groups {
			live, err := service.group(ctx, g.CallID)
			if err != nil {
				return nil, err
			}
			if ours := asJSON(g); !bytes.Equal(ours, asJSON(live)) {
				suspects[g.CallID] = ours
			}
		}
	}
	return suspects, nil
}

func (r *replay) compareGroups(suspects map[string][]byte) {
	for callID, before := range suspects {
		g := r.tables[ident.Partition(callID)].Group(callID)
		// Part of any Call-ID may have gone with the start of the log, and its events are then all that can be compared.
		if g != nil && !r.summary.Truncated && bytes.Equal(before, asJSON(g)) {
			r.differ("Call-ID %q: the service's state is not the replay's", callID)
		}
	}
}

// compareRecords is given the subjects that the replay knew before the service was asked, and whether they had ended.
func (r *replay) compareRecords(listed map[string]listedRecord, ended map[string]bool) {
	for id, wasEnded := range ended {
		_, isRecord := ident.PartitionOf(id)
		if record, ok := listed[id]; !isRecord || r.histories[id].partial || r.histories[id].expired {
			continue
		} else if !ok {
			r.differ("%s: the service does not list it", id)
		} else if wasEnded && !record.ended {
			r.differ("%s: it has ended, and the service lists it as live", id)
		}
	}
	for id, record := range listed {
		h := r.histories[id]
		switch {
		case (h != nil && h.partial) || (r.summary.Truncated && record.started.Before(r.start.Add(cutMargin))):
		case h == nil || h.derived.events == 0:
			r.differ("%s: the service lists it, and the log does not hold it", id)
		case record.ended && h.ended && record.sum != h.record:
			r.differ("%s: the service's record is not the replay's", id)
		}
	}
}

// cutMargin is how soon after the start of a truncated log a call may have begun and still lack its first entries.
const cutMargin = 2 * time.Second

func (r *replay) compareEvents(ctx context.Context) error {
	events, err := r.awaitEvents(ctx)
	if err != nil {
		return err
	}
	cut := r.start.Add(cutMargin).UnixNano()
	err = r.readAll(ctx, events, 0, func(m *feed.Message) error {
		e, err := eventlog.Decode(m.Subject, m.Header, m.Data)
		if err != nil {
			r.differ("message %d of %s is no event: %v", m.Sequence, schemas.StreamEvents, err)
		} else if e.Position.Entry <= r.cursor.Sequence {
			h := r.history(e.Subject)
			if h.published.add(&e); r.summary.Truncated {
				h.partial = h.partial || e.Position.Stored < cut || (h.published.events == 1 && e.Sequence > 1) ||
					slices.ContainsFunc(e.Calls, func(call string) bool { return r.histories[call] == nil || r.histories[call].partial })
			}
		}
		return nil
	})
	state := events.CachedInfo().State
	for subject, h := range r.histories {
		h.partial = h.partial || (r.summary.Truncated && h.began != 0 && h.began < cut)
		h.expired = state.FirstSeq > 1 && h.published.events < h.derived.events && (state.Msgs == 0 || h.began < state.FirstTime.UnixNano())
		if h.partial || h.expired {
			r.summary.Unverified++
		} else if r.summary.Verified++; h.derived.events != h.published.events {
			r.differ("%s: the replay has %d events and the stream %d", subject, h.derived.events, h.published.events)
		} else if h.derived != h.published {
			r.differ("%s: the stream's events are not the replay's", subject)
		}
	}
	return err
}

// awaitEvents gives the service a while to publish all that the replay has derived, and returns their stream.
func (r *replay) awaitEvents(ctx context.Context) (jetstream.Stream, error) {
	events, err := r.open(ctx, schemas.StreamEvents)
	if err != nil {
		return nil, err
	}
	waiting, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for p, latest := range r.latest {
		for latest != (eventlog.Position{}) {
			msg, err := events.GetLastMsgForSubject(waiting, eventlog.Subjects(p))
			if (err == nil && eventlog.PositionOf(msg.Header).Compare(latest) >= 0) || !bus.Sleep(waiting, precision) {
				break
			}
		}
	}
	return r.open(ctx, schemas.StreamEvents)
}
