package board

import (
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/notifier/internal/dialoginfo"
)

// mostEnded bounds the ends that wait for one slow watcher. Beyond it, a dialog
// that the watcher was shown still ends, but without its reason.
const mostEnded = 256

// Calls holds the legs of every live call, by party.
type Calls struct {
	*audience
	js      jetstream.JetStream
	log     *slog.Logger
	reloads prometheus.Counter

	calls map[string]*call
	live  map[string]map[string]*dialoginfo.Leg
	// round counts the times that the live calls were asked for.
	round uint64
	// cursor is the stream sequence of the last event read.
	cursor uint64
}

type call struct {
	legs []*dialoginfo.Leg
	// sequence is that of the last event, as zero-padded text.
	sequence string
	// heard and listed are the last rounds in which an event, or the list of live calls, named this call.
	heard, listed uint64
	// ended is set on a call that is kept only so that nothing late brings it back.
	ended time.Time
}

// NewCalls returns an empty board, which Run fills.
func NewCalls(js jetstream.JetStream, log *slog.Logger, metrics prometheus.Registerer) *Calls {
	c := &Calls{audience: newAudience(), js: js, log: log, reloads: promauto.With(metrics).NewCounter(prometheus.CounterOpts{
		Name: "baton_notifier_reloads_total", Help: "Times that the live calls were read anew from the dialogs service.",
	})}
	c.forget()
	return c
}

func (c *Calls) forget() {
	c.calls, c.live, c.cursor = map[string]*call{}, map[string]map[string]*dialoginfo.Leg{}, 0
}

// Legs returns the party's live legs and those whose end the watcher has not been
// told. It returns false while the truth is not yet known.
func (c *Calls) Legs(w *Watch) ([]dialoginfo.Leg, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	legs := slices.Clone(w.ended)
	for _, l := range c.live[w.party] {
		legs = append(legs, *l)
	}
	return legs, c.loaded
}

// Told says that the watcher needs to hear no more of those of these legs that had ended.
func (c *Calls) Told(w *Watch, legs []dialoginfo.Leg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.ended = slices.DeleteFunc(w.ended, func(ended dialoginfo.Leg) bool {
		return slices.ContainsFunc(legs, func(l dialoginfo.Leg) bool { return l.ID == ended.ID && l.State == ended.State })
	})
}

func (c *Calls) call(id string) *call {
	if c.calls[id] == nil {
		c.calls[id] = &call{}
	}
	return c.calls[id]
}

// hear takes in a call's event. It needs the lock.
func (c *Calls) hear(record *schemas.Call, sequence string, now time.Time) {
	known := c.call(record.ID)
	if sequence <= known.sequence {
		return
	}
	known.sequence, known.heard = sequence, c.round
	c.merge(known, record, true)
	if record.State == schemas.CallEnded {
		c.endLegs(known, nil)
		known.legs, known.ended = nil, now
	}
}

// list takes in a call from the list of live ones, unless an event, which may be
// newer, has come since the list was asked for. It needs the lock.
func (c *Calls) list(record *schemas.Call) {
	known := c.call(record.ID)
	if known.listed = c.round; known.heard == c.round || !known.ended.IsZero() {
		return
	}
	c.merge(known, record, false)
	c.endLegs(known, record.Legs)
}

// sweep ends the calls that this round has found no trace of. It needs the lock.
func (c *Calls) sweep() {
	for id, known := range c.calls {
		if known.ended.IsZero() && known.heard < c.round && known.listed < c.round {
			c.endLegs(known, nil)
			delete(c.calls, id)
		}
	}
}

// prune drops the calls that ended before t. It needs the lock.
func (c *Calls) prune(t time.Time) {
	for id, known := range c.calls {
		if !known.ended.IsZero() && known.ended.Before(t) {
			delete(c.calls, id)
		}
	}
}

// merge never takes a leg back to an earlier state, since the list can be ahead of the events.
func (c *Calls) merge(known *call, record *schemas.Call, news bool) {
	for _, l := range record.Legs {
		next := dialoginfo.Leg{Leg: l, Held: slices.ContainsFunc(record.Legs, func(peer schemas.Leg) bool {
			return peer.ID == l.Peer && peer.Holding
		})}
		i := slices.IndexFunc(known.legs, func(have *dialoginfo.Leg) bool { return have.ID == l.ID })
		if i < 0 {
			if known.legs = append(known.legs, &next); news || l.State != schemas.LegTerminated {
				c.show(&next)
			}
		} else if have := known.legs[i]; have.State != schemas.LegTerminated && *have != next &&
			dialoginfo.Progress(l.State) >= dialoginfo.Progress(have.State) {
			*have = next
			c.show(have)
		}
	}
}

func (c *Calls) endLegs(known *call, except []schemas.Leg) {
	for _, l := range known.legs {
		if l.State != schemas.LegTerminated && !slices.ContainsFunc(except, func(kept schemas.Leg) bool { return kept.ID == l.ID }) {
			l.State, l.Status = schemas.LegTerminated, 0
			c.show(l)
		}
	}
}

// show files a changed leg under its party, and tells the party's watchers.
func (c *Calls) show(l *dialoginfo.Leg) {
	defer c.wakeParty(l.Party)
	if l.State != schemas.LegTerminated {
		if c.live[l.Party] == nil {
			c.live[l.Party] = map[string]*dialoginfo.Leg{}
		}
		c.live[l.Party][l.ID] = l
		return
	}
	if delete(c.live[l.Party], l.ID); len(c.live[l.Party]) == 0 {
		delete(c.live, l.Party)
	}
	for w := range c.watches[l.Party] {
		if len(w.ended) < mostEnded {
			w.ended = append(w.ended, *l)
		}
	}
}
