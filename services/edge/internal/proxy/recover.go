package proxy

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// absence is what a search for a Call-ID found instead of a call to carry.
type absence struct {
	// edge names another edge that carries it.
	edge string
	// certain says that the log has no such call, rather than that it could not be asked.
	certain bool
}

// recovery is a search of the log for a Call-ID, with the messages that wait for it.
type recovery struct {
	waiting []*incoming
	done    chan struct{}
	err     error
}

const (
	recoveryTimeout = 2 * time.Second
	mostRecoveries  = 2048
	mostWaiting     = 64
)

// recovered reports whether a message can be dealt with now. If not, it has been
// handed to the edge that carries its call, or waits while the call is read from the log.
func (p *Proxy) recovered(in *incoming) bool {
	if p.groups[in.callID] != nil {
		return true
	}
	if a := p.absent[in.callID]; a != nil && a.edge == "" {
		return true
	} else if a != nil && in.hops < 2 && p.Peers.Alive(a.edge) {
		p.Peers.Tell(a.edge, peers.Letter{Received: &peers.Message{Raw: in.raw, Flow: in.from, Names: in.certNames, Hops: in.hops + 1}})
		return false
	}
	// A stranger's made-up dialogs must not cost a search each.
	if len(p.loading) >= mostRecoveries || !p.NATS.IsConnected() || (in.IsRequest() && in.route == nil && p.flooding(in)) {
		return true
	}
	p.park(p.recover(in.callID, in.hops >= 2), in)
	return false
}

// recoveredNamed is recovered for the dialog that a request names in a header,
// which must be here for the request to be checked and routed.
func (p *Proxy) recoveredNamed(in *incoming) bool {
	named := sipmsg.ParseTargetDialog(in.Get("Target-Dialog")).CallID
	if uri := in.URI; named == "" {
		if in.Method == sipmsg.Refer {
			uri = sipmsg.ParseAddress(in.Get("Refer-To")).URI
		}
		u, _ := sipmsg.ParseURI(uri)
		named = sipmsg.ParseReplaces(in.Get("Replaces") + u.Header("Replaces")).CallID
	}
	if named == "" || in.searched || p.groups[named] != nil || len(p.loading) >= mostRecoveries || !p.NATS.IsConnected() {
		return true
	}
	in.searched = true
	p.park(p.recover(named, true), in)
	return false
}

func (p *Proxy) park(r *recovery, in *incoming) {
	if len(r.waiting) >= mostWaiting {
		p.log(in, txn.Note{Role: siplog.Refused})
		return
	}
	r.waiting = append(r.waiting, in)
}

// recover starts to read a Call-ID from the log. With take, it is wanted even if another edge carries it.
func (p *Proxy) recover(callID string, take bool) *recovery {
	if r := p.loading[callID]; r != nil {
		return r
	}
	r := &recovery{done: make(chan struct{})}
	p.loading[callID] = r
	p.tasks.Go(func() {
		defer close(r.done)
		ctx, cancel := context.WithTimeout(p.ctx, recoveryTimeout)
		defer cancel()
		groups, carrier, err := p.fetch(ctx, callID, take)
		p.step(func() {
			delete(p.loading, callID)
			r.err = p.settleRecovery(callID, groups, carrier, err)
			for _, in := range r.waiting {
				p.dispatch(in)
			}
		})
	})
	return r
}

func (p *Proxy) settleRecovery(callID string, groups []*dialog.Group, carrier string, err error) error {
	result := "found"
	switch {
	case carrier != "":
		result = "elsewhere"
		p.noteAbsent(callID, absence{edge: carrier})
	case err == nil && len(groups) == 0:
		result = "unknown"
		p.noteAbsent(callID, absence{certain: true})
	case err != nil:
		result = "failed"
		p.Log.Warn("cannot read a call from the log, so its messages pass untouched", "call_id", callID, "error", err)
		p.noteAbsent(callID, absence{})
	default:
		p.takeOver(groups)
	}
	p.metrics.recoveries.WithLabelValues(result).Inc()
	return err
}

func (p *Proxy) noteAbsent(callID string, a absence) {
	life := 2 * time.Second
	if a.edge != "" {
		life = 6 * time.Minute // as long as a phone may ring
	}
	if p.groups[callID] == nil {
		p.absent[callID] = &a
		p.after(life, func() {
			if p.absent[callID] == &a {
				delete(p.absent, callID)
			}
		})
	}
}

// fetch returns a Call-ID's group with those that it is spliced to, or the live edge that carries it.
func (p *Proxy) fetch(ctx context.Context, callID string, take bool) (groups []*dialog.Group, carrier string, err error) {
	if err := p.Journal.Flush(ctx); err != nil {
		return nil, "", err
	}
	for wanted := []string{callID}; len(wanted) > len(groups) && len(wanted) < 16; {
		id := wanted[len(groups)]
		g, err := p.fetchOne(ctx, id)
		if err == nil && g.Edge != p.name && p.Peers.Alive(g.Edge) {
			if !take && id == callID {
				return nil, g.Edge, nil
			}
			if _, err = releaseAt(g.Edge).Call(ctx, p.NATS, release{CallID: id, To: p.name}); err == nil {
				g, err = p.fetchOne(ctx, id)
			}
		}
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

// fetchOne asks again while the partition is changing hands.
func (p *Proxy) fetchOne(ctx context.Context, callID string) (*dialog.Group, error) {
	for {
		g, err := p.dialogs.Group(ctx, query.GroupRequest{CallID: callID, Fresh: true})
		if bus.Code(err) != http.StatusServiceUnavailable || !bus.Sleep(ctx, 100*time.Millisecond) {
			return g, err
		}
	}
}

func splicedTo(g *dialog.Group) (callIDs []string) {
	for _, l := range g.Legs {
		if l.Live() && l.Peer.CallID != "" {
			callIDs = append(callIDs, l.Peer.CallID)
		}
	}
	return callIDs
}

func (p *Proxy) takeOver(groups []*dialog.Group) {
	var adopted []*group
	var took []string
	for _, found := range groups {
		if p.groups[found.CallID] != nil {
			continue
		}
		g := &group{Group: *found}
		g.Transfers = nil // their records are kept by dialogs
		p.adopt(g)
		if adopted = append(adopted, g); g.Edge != p.name {
			p.change(g.CallID, dialog.Change{}) // makes this edge the one that last wrote
			took = append(took, g.CallID)
		}
	}
	for _, g := range adopted {
		p.revive(g)
	}
	if len(took) > 0 {
		p.Peers.TellAll(peers.Letter{Took: took})
	}
}

var errStopped = errors.New("the edge is stopping")

// carry gets a Call-ID here if it exists, or returns the name of the live edge that carries it.
func (p *Proxy) carry(ctx context.Context, callID string, take bool) (carrier string, err error) {
	var r *recovery
	err = errStopped
	p.step(func() {
		if err = nil; p.groups[callID] == nil {
			r = p.recover(callID, take)
		}
	})
	if r == nil {
		return "", err
	}
	if !wait(ctx, r.done, 2*recoveryTimeout) {
		return "", errStopped
	}
	err = errStopped
	p.step(func() {
		if err = r.err; p.absent[callID] != nil {
			carrier = p.absent[callID].edge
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
