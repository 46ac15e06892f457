package proxy

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/services/edge/internal/peers"
)

// cluster is what an edge keeps about the calls of the others.
type cluster struct {
	// altered holds, until a time, the Call-IDs that another edge has said cannot be relayed without their state.
	altered map[string]time.Time
	// blind holds the Call-IDs that were relayed without their state, until their carrier is told.
	blind map[string]bool
	// claims wait for the end of the step.
	claims []peers.Carried
	// handed holds the messages that another edge has yet to acknowledge, by number.
	handed map[uint64]*incoming
	number uint64
	// held are the messages that wait for this edge to be sure of its calls, and woke is when a pause ended.
	held []*incoming
	woke time.Time
	// Searches of the log have failed from failingSince to failedAt. The first is zero while they succeed.
	failingSince, failedAt time.Time
}

const (
	// claimLife is how long a claim is remembered: longer than a phone may ring. Altered calls are claimed again in time.
	claimLife = 6 * time.Minute
	// recently covers the calls that an edge may have begun or taken while another was away.
	recently  = time.Minute
	perLetter = 1000
	mostBlind = 100000
)

// Read takes a letter from another edge.
func (p *Proxy) Read(letter *peers.Letter) {
	if m := letter.Received; m != nil {
		in := &incoming{raw: m.Raw, from: m.Flow, certNames: m.Names, hops: m.Hops}
		if in.parse() == nil {
			p.step(func() {
				p.Peers.Tell(letter.From, peers.Letter{Got: m.Number})
				p.dispatch(in)
			})
		}
		return
	}
	if letter.Write == nil && letter.Expect == nil && letter.Got == 0 && len(letter.Carries)+len(letter.Relayed) == 0 {
		return
	}
	p.step(func() {
		delete(p.handed, letter.Got)
		if letter.Expect != nil {
			p.expected.Add(letter.Expect)
		}
		p.weigh(letter.From, letter.Carries)
		for _, callID := range letter.Relayed {
			p.refresh(p.groups[callID])
		}
		if m := letter.Write; m != nil {
			p.noteAbsent(m.CallID, absence{edge: letter.From}) // so that the answer finds its way back
		}
	})
	if m := letter.Write; m != nil && len(m.Names) == 1 {
		if err := p.Net.Send(m.Flow, m.Names[0], m.Raw); err != nil {
			p.Log.Debug("cannot send for another edge", "to", m.Flow, "call_id", m.CallID, "error", err)
		}
	}
}

// weigh takes another edge's claims. Where both carry a call, the one that took it last keeps it.
func (p *Proxy) weigh(edge string, claims []peers.Carried) {
	lost := map[string]bool{}
	for _, c := range claims {
		if g := p.groups[c.CallID]; g != nil && (g.since.After(c.Since) || (g.since.Equal(c.Since) && p.name < edge)) {
			p.claim(g)
			p.refresh(g)
		} else if g != nil {
			lost[c.CallID] = true
		}
	}
	p.forget(lost)
	for _, c := range claims {
		if p.noteAbsent(c.CallID, absence{edge: edge}); c.Altered {
			p.altered[c.CallID] = p.now.Add(claimLife)
		}
	}
}

// claim tells the other edges, at the end of the step, that this one carries a group.
func (p *Proxy) claim(g *group) {
	g.claimed = g.altered()
	p.claims = append(p.claims, peers.Carried{CallID: g.CallID, Since: g.since, Altered: g.claimed})
}

func (p *Proxy) sendClaims() {
	if len(p.claims) > 0 && p.Peers.Any() {
		for some := range slices.Chunk(p.claims, perLetter) {
			p.Peers.TellAll(peers.Letter{Carries: some})
		}
	}
	p.claims = nil
}

// altered reports whether relaying the group's messages as they are would harm a call.
func (g *group) altered() bool {
	for c, l := range g.Legs {
		if l.Live() && (l.Renumbered || l.Bridged || l.Hold || c.Masked || l.Control.Transfer != "") {
			return true
		}
	}
	return false
}

// Met tells an edge that has been away what it must leave alone. A call that was
// taken over meanwhile is read again, since that edge's spool may hold more of it.
func (p *Proxy) Met(name string) {
	p.step(func() {
		for _, g := range p.groups {
			if g.claimed || g.takenFrom == name || p.now.Sub(g.since) < recently {
				p.claim(g)
			}
			if g.takenFrom == name {
				p.refresh(g)
			}
		}
	})
}

// Lost takes up the transfers of an edge that has gone.
func (p *Proxy) Lost(name string) {
	p.step(func() {
		p.Log.Info("another edge has gone", "edge", name)
		p.tasks.Go(p.rescue)
	})
}

// rescue sees that some edge carries the calls of every running transfer. Other
// calls wait for their next message, but a transfer's may need an edge's timers to go on.
func (p *Proxy) rescue() {
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	for partition := range ident.Partitions {
		for p.rescuePartition(ctx, partition) != nil && bus.Sleep(ctx, 500*time.Millisecond) {
		}
	}
}

func (p *Proxy) rescuePartition(ctx context.Context, partition int) error {
	transfers, err := p.dialogs.Watched(ctx, partition)
	if err != nil {
		return err
	}
	for _, t := range transfers {
		for _, call := range t.Record.Calls {
			g, err := p.dialogs.Group(ctx, query.GroupRequest{ID: call})
			if err == nil {
				_, err = p.carry(ctx, g.CallID, false)
			}
			if err != nil && !bus.NotFound(err) {
				return err
			}
		}
	}
	return nil
}

func (p *Proxy) startClusterChores() {
	p.tasks.Go(p.rescue) // for what an earlier run carried
	p.every(func() time.Duration {
		if len(p.blind) > 0 && p.Peers.InTouch() >= peers.Silence {
			var callIDs []string
			for callID := range p.blind {
				callIDs = append(callIDs, callID)
				p.refresh(p.groups[callID])
			}
			for some := range slices.Chunk(callIDs, perLetter) {
				p.Peers.TellAll(peers.Letter{Relayed: some})
			}
			clear(p.blind)
		}
		return peers.Greeting
	})
	p.every(func() time.Duration {
		for _, g := range p.groups {
			if g.claimed {
				p.claim(g)
			}
		}
		for callID, a := range p.absent {
			if a.edge != "" && p.now.After(a.until) {
				delete(p.absent, callID)
			}
		}
		for callID, until := range p.altered {
			if p.now.After(until) && p.Peers.Away() == 0 {
				delete(p.altered, callID)
			}
		}
		return claimLife / 3
	})
}

// forget drops calls that another edge may have changed. Commands on them end with no result, and so are repeated.
func (p *Proxy) forget(callIDs map[string]bool) {
	if len(callIDs) == 0 {
		return
	}
	for callID := range callIDs {
		if g := p.groups[callID]; g != nil {
			p.drop(g)
		}
	}
	for _, op := range p.commands {
		op.interrupted = op.interrupted || slices.ContainsFunc(op.callIDs, func(id string) bool { return callIDs[id] })
	}
	for w := range p.waits {
		if callIDs[w.callID] {
			w.finish(0)
		}
	}
	for _, o := range p.offers {
		if callIDs[o.server.Request.CallID()] {
			p.withdraw(o) // its sender tries again
		}
	}
	p.txns.Abandon(func(callID string) bool { return callIDs[callID] })
}

// inquiry asks an edge whether it carries a call. With Take it is to give the call up, so that it can be joined to another.
type inquiry struct {
	CallID string `json:"call_id"`
	From   string `json:"from"`
	Take   bool   `json:"take,omitempty"`
}

type finding struct {
	Carries bool `json:"carries,omitempty"`
}

func inquireAt(edge string) bus.Endpoint[inquiry, finding] {
	return bus.Endpoint[inquiry, finding](command.EdgeSubject(edge, "inquire"))
}

var errContested = bus.Errorf(http.StatusConflict, "another edge is busy with the call")

// inquire answers another edge. It says no only once the log has all that this edge knew.
func (p *Proxy) inquire(ctx context.Context, q inquiry) (found finding, err error) {
	err = errStopped
	p.step(func() {
		g, r := p.groups[q.CallID], p.loading[q.CallID]
		switch err = nil; {
		case g != nil && !q.Take:
			found.Carries = true
		case r != nil && (g != nil || p.name < q.From): // of two that search at once, the first by name goes first
			err = errContested
		case r != nil:
			r.overtaken = true
		case g != nil && p.unsure():
			err = errContested // the inquiry may be an old one
		case g != nil:
			err = p.release(g, q.From)
		}
	})
	if err == nil && !found.Carries {
		err = p.Journal.Flush(ctx)
	}
	return found, err
}

// release lets go of a call and those spliced to it. Open transactions are revived by the next edge.
func (p *Proxy) release(first *group, to string) error {
	callIDs := map[string]bool{first.CallID: true}
	for groups := []*group{first}; len(groups) > 0; groups = groups[1:] {
		for _, l := range groups[0].Legs {
			if p.busy[l.ID] {
				return errContested
			}
		}
		for _, linked := range splicedTo(&groups[0].Group) {
			if g := p.groups[linked]; g != nil && !callIDs[linked] {
				callIDs[linked], groups = true, append(groups, g)
			}
		}
	}
	for _, o := range p.offers {
		if callIDs[o.server.Request.CallID()] {
			return errContested
		}
	}
	p.forget(callIDs)
	for callID := range callIDs {
		p.noteAbsent(callID, absence{edge: to})
	}
	return nil
}

func splicedTo(g *dialog.Group) (callIDs []string) {
	for _, l := range g.Legs {
		if l.Live() && l.Peer.CallID != "" {
			callIDs = append(callIDs, l.Peer.CallID)
		}
	}
	return callIDs
}
