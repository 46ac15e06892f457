package proxy

import (
	"context"
	"net/http"
	"slices"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/services/edge/internal/peers"
)

// Read takes a letter from another edge.
func (p *Proxy) Read(letter *peers.Letter) {
	if m := letter.Received; m != nil {
		p.received(&incoming{raw: m.Raw, from: m.Flow, certNames: m.Names, hops: m.Hops})
		return
	}
	if letter.Write == nil && letter.Expect == nil && len(letter.Took) == 0 {
		return
	}
	p.step(func() {
		if letter.Expect != nil {
			p.expected.Add(letter.Expect)
		}
		if slices.ContainsFunc(letter.Took, func(callID string) bool { return p.groups[callID] != nil }) {
			p.forget(func(callID string) bool { return slices.Contains(letter.Took, callID) })
		}
		for _, callID := range letter.Took {
			p.noteAbsent(callID, absence{edge: letter.From})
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

// forget drops calls that another edge may have changed.
func (p *Proxy) forget(match func(callID string) bool) {
	for callID, g := range p.groups {
		if match(callID) {
			p.drop(g)
		}
	}
	p.txns.Abandon(match)
}

// release asks an edge to give up a call, so that it can be joined to one at another.
type release struct {
	CallID string `json:"call_id"`
	To     string `json:"to"`
}

func releaseAt(edge string) bus.Endpoint[release, struct{}] {
	return bus.Endpoint[release, struct{}](command.EdgeSubject(edge, "release"))
}

// release lets go of a call and those spliced to it, and returns once the log has
// all that this edge knew. Open transactions are revived by the next edge.
func (p *Proxy) release(ctx context.Context, r release) (struct{}, error) {
	err := errStopped
	p.step(func() {
		callIDs := []string{r.CallID}
		for i := 0; i < len(callIDs); i++ {
			g := p.groups[callIDs[i]]
			if g == nil {
				continue
			}
			for _, l := range g.Legs {
				if p.busy[l.ID] {
					err = bus.Errorf(http.StatusConflict, "the call is being renegotiated")
					return
				}
			}
			callIDs = append(callIDs, slices.DeleteFunc(splicedTo(&g.Group), func(id string) bool { return slices.Contains(callIDs, id) })...)
		}
		err = nil
		p.forget(func(callID string) bool { return slices.Contains(callIDs, callID) })
		for _, callID := range callIDs {
			p.noteAbsent(callID, absence{edge: r.To})
		}
	})
	if err == nil {
		err = p.Journal.Flush(ctx)
	}
	return struct{}{}, err
}
