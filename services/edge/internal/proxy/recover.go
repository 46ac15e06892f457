package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/services/edge/internal/peers"
)

// absence is what a search for a Call-ID found instead of a call to carry.
type absence struct {
	// edge names another edge that carries it, which is believed until a time.
	edge  string
	until time.Time
	// certain says that the log has no such call, rather than that it could not be asked.
	certain bool
}

// recovery is a search for a Call-ID, among the other edges and then in the log, with the messages that wait for it.
type recovery struct {
	callID  string
	started time.Time
	// take wants the call even if another edge carries it. patient says that it is worth a longer wait.
	take, patient bool
	// overtaken says that another edge has been promised the call since this try began.
	overtaken bool
	waiting   []*incoming
	done      chan struct{}
	err       error
}

const (
	// searchTry bounds one try. searchPatience covers a takeover in dialogs or in NATS.
	searchTry      = 2 * time.Second
	searchPatience = 10 * time.Second
	mostRecoveries = 2048
	mostLinked     = 16
)

var errStopped = errors.New("the edge is stopping")

// recover starts to look for a Call-ID.
func (p *Proxy) recover(callID string, take bool) *recovery {
	if r := p.loading[callID]; r != nil {
		r.take = r.take || take
		return r
	}
	r := &recovery{callID: callID, started: p.now, take: take, done: make(chan struct{}), err: errStopped}
	p.loading[callID] = r
	p.tasks.Go(func() {
		defer close(r.done)
		for !p.search(r) && bus.Sleep(p.ctx, 100*time.Millisecond) {
		}
	})
	return r
}

// refresh reads a group, which may be nil, again: the log may have entries of it that another edge wrote.
func (p *Proxy) refresh(g *group) {
	if g == nil || p.groups[g.CallID] != g {
		return
	}
	if len(p.loading) >= mostRecoveries/2 {
		p.after(time.Second, func() { p.refresh(g) })
		return
	}
	p.recover(g.CallID, false).patient = g.claimed
}

// search makes one try, and reports whether it was the last.
func (p *Proxy) search(r *recovery) (over bool) {
	var own *group
	var folded uint64
	take := false
	p.step(func() {
		if own, take, r.overtaken = p.groups[r.callID], r.take, false; own != nil {
			folded = own.folded
		}
	})
	ctx, cancel := context.WithTimeout(p.ctx, searchTry)
	defer cancel()
	groups, carrier, err := p.fetch(ctx, r.callID, take)
	p.step(func() {
		g := p.groups[r.callID]
		if err == nil && (r.overtaken || g != own || (g != nil && g.folded != folded) || (carrier != "" && r.take && g == nil)) {
			err = errContested
		}
		if over = !p.worthAnotherTry(r, err); !over {
			return
		}
		delete(p.loading, r.callID)
		if r.err = err; g == nil {
			p.settleRecovery(r.callID, groups, carrier, err)
		} else {
			p.settleRefresh(g, groups, carrier, err)
		}
		for _, in := range r.waiting {
			p.dispatch(in)
		}
	})
	return over
}

// worthAnotherTry keeps the calls that a plain proxy could relay from waiting on an outage for long.
func (p *Proxy) worthAnotherTry(r *recovery, err error) bool {
	if err == nil {
		p.failingSince = time.Time{}
		return false
	}
	if p.failingSince.IsZero() || p.now.Sub(p.failedAt) > longestWait {
		p.failingSince = r.started
	}
	if p.failedAt = p.now; r.patient {
		return p.now.Sub(r.started) < longestWait
	}
	return p.Peers.Away() == 0 && p.now.Sub(p.failingSince) < searchPatience && p.now.Sub(r.started) < searchPatience
}

func (p *Proxy) settleRecovery(callID string, groups []*dialog.Group, carrier string, err error) {
	result := "found"
	switch {
	case err != nil:
		result = "failed"
		p.Log.Warn("cannot read a call from the log", "call_id", callID, "error", err)
		p.noteAbsent(callID, absence{})
	case carrier != "":
		result = "elsewhere"
		p.noteAbsent(callID, absence{edge: carrier})
	case len(groups) == 0:
		result = "unknown"
		p.noteAbsent(callID, absence{certain: true})
	default:
		p.takeOver(groups)
	}
	p.metrics.recoveries.WithLabelValues(result).Inc()
}

// settleRefresh replaces a group if the log knows more. What this edge has decided
// since it took the call is written again, in case an older decision landed after it.
func (p *Proxy) settleRefresh(g *group, groups []*dialog.Group, carrier string, err error) {
	switch {
	case err != nil:
		p.after(searchPatience, func() { p.refresh(g) })
	case carrier != "":
		p.claim(g) // and one of the two gives way
	case len(groups) > 0 && outline(groups[0]) != outline(&g.Group):
		p.Log.Info("the log has more of a call than this edge knew", "call_id", g.CallID)
		p.forget(map[string]bool{g.CallID: true})
		p.takeOver(groups)
		p.groups[g.CallID].takenFrom = g.takenFrom
		for _, decision := range g.decided {
			p.change(g.CallID, decision)
		}
	}
}

// outline is what two copies of a group must agree on.
func outline(g *dialog.Group) string {
	var b []byte
	for c, l := range g.Legs {
		if l.Live() {
			b = fmt.Appendln(b, c.Inviting, l.ID, l.State, l.SentCSeq, l.ReceivedCSeq, l.Peer, l.Hold, l.Control.Transfer, len(l.Results))
			for _, r := range l.Requests {
				b = fmt.Appendln(b, r.CSeq, r.Status, r.Acked)
			}
		}
	}
	return string(b)
}

func (p *Proxy) noteAbsent(callID string, a absence) {
	if p.groups[callID] != nil {
		return
	}
	if p.absent[callID] = &a; a.edge != "" {
		a.until = p.now.Add(claimLife)
		return
	}
	p.after(2*time.Second, func() {
		if p.absent[callID] == &a {
			delete(p.absent, callID)
		}
	})
}

// fetch returns a Call-ID's group with those that it is spliced to, or the edge that carries it.
func (p *Proxy) fetch(ctx context.Context, callID string, take bool) (groups []*dialog.Group, carrier string, err error) {
	for wanted := []string{callID}; len(wanted) > len(groups) && len(groups) < mostLinked; {
		id := wanted[len(groups)]
		if carrier, err := p.askOthers(ctx, id, take || id != callID); carrier != "" || err != nil {
			return nil, carrier, err
		}
		g, err := p.read(ctx, id)
		if bus.NotFound(err) {
			wanted = slices.Delete(wanted, len(groups), len(groups)+1)
			continue
		} else if err != nil {
			return nil, "", err
		}
		groups = append(groups, g)
		for _, linked := range splicedTo(g) {
			if !slices.Contains(wanted, linked) {
				wanted = append(wanted, linked)
			}
		}
	}
	return groups, "", nil
}

func (p *Proxy) read(ctx context.Context, callID string) (*dialog.Group, error) {
	if err := p.Journal.Flush(ctx); err != nil {
		return nil, err
	}
	g, err := p.dialogs.Group(ctx, query.GroupRequest{CallID: callID, Fresh: true})
	if err == nil && g.Edge != p.name && !p.Peers.Alive(g.Edge) && p.Peers.InTouch() < peers.Greeting {
		return nil, fmt.Errorf("edge %s has had no time to answer", g.Edge)
	}
	return g, err
}

func (p *Proxy) takeOver(groups []*dialog.Group) {
	var adopted []*group
	for _, found := range groups {
		if p.groups[found.CallID] != nil {
			continue
		}
		g := &group{Group: *found}
		g.Transfers = nil // their records are kept by dialogs
		p.adopt(g)
		if adopted = append(adopted, g); g.Edge != p.name {
			g.takenFrom = g.Edge
			p.change(g.CallID, dialog.Change{}) // makes this edge the one that last wrote
		}
		p.claim(g)
	}
	for _, g := range adopted {
		p.revive(g)
	}
}

// carry gets a Call-ID here if it exists, or returns the name of the edge that carries it.
func (p *Proxy) carry(ctx context.Context, callID string, take bool) (carrier string, err error) {
	var r *recovery
	err = errStopped
	p.step(func() {
		if err, r = nil, p.loading[callID]; p.groups[callID] == nil {
			r = p.recover(callID, take)
		}
	})
	if r == nil {
		return "", err
	}
	if !wait(ctx, r.done, searchTry) {
		return "", errors.New("the call is still being looked for")
	}
	err = errStopped
	p.step(func() {
		if err = r.err; p.groups[callID] != nil {
			err = nil
		} else if a := p.absent[callID]; a != nil {
			carrier = a.edge
		}
	})
	return carrier, err
}

// wait reports whether done closes in time.
func wait(ctx context.Context, done <-chan struct{}, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-done:
		return true
	case <-ctx.Done():
	case <-timer.C:
	}
	return false
}
