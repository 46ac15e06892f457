package proxy

import (
	"slices"
	"time"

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
	if letter.Bound != nil {
		p.Registrar.Merge(letter.Bound)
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
