package proxy

import (
	"context"
	"fmt"
	"net/http"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
)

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

// askOthers returns the edge that carries a Call-ID, or "" if each has said that it does not.
// The log cannot tell: its last writer may be an edge that relayed in the dark, or drained its spool late.
func (p *Proxy) askOthers(ctx context.Context, callID string, take bool) (carrier string, err error) {
	type reply struct {
		edge string
		finding
		err error
	}
	others := p.Peers.Others()
	replies := make(chan reply, len(others))
	for _, edge := range others {
		p.tasks.Go(func() {
			found, err := inquireAt(edge).Call(ctx, p.NATS, inquiry{CallID: callID, From: p.name, Take: take})
			replies <- reply{edge, found, err}
		})
	}
	for range others {
		r := <-replies
		if r.Carries {
			return r.edge, nil
		} else if r.err != nil {
			err = fmt.Errorf("edge %s: %s", r.edge, r.err.Error()) // its code says nothing of the call
		}
	}
	return "", err
}
