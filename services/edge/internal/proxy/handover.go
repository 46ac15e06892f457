package proxy

import (
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

const (
	// longestWait is how long a message may wait for the state of a call that Baton
	// has altered. It leaves its sender's transaction time to finish.
	longestWait = 20 * time.Second
	mostHeld    = 16384
	mostWaiting = 64
)

// here reports whether a message is this edge's to look at now. If not, it waits or has been handed over.
func (p *Proxy) here(in *incoming) bool {
	if r := p.loading[in.callID]; r != nil {
		p.park(r, in)
		return false
	}
	g := p.groups[in.callID]
	if p.frozen(g) {
		if len(p.held) < mostHeld {
			p.held = append(p.held, in)
		} else {
			p.log(in, txn.Note{Role: siplog.Refused})
		}
		return false
	}
	if in.Method != sipmsg.Invite || in.ToTag() != "" {
		return true
	}
	if g == nil { // it may be a retransmission of one that another edge got
		return !p.handOver(in)
	}
	cseq, _ := in.CSeq()
	if f := p.forks[ident.Call(in.callID, in.FromTag(), cseq)]; f != nil && g.revivedInVain(f) {
		delete(p.forks, f.call.ID)
		p.txns.Abandon(func(callID string) bool { return callID == in.callID })
		g.revived = nil
	}
	return true
}

// unsure reports whether another edge may have taken calls from this one without its knowing yet.
func (p *Proxy) unsure() bool { return p.Peers.Any() && p.Peers.InTouch() < peers.Greeting }

// frozen reports whether a group, which may be nil, must be left alone for now.
//
// An edge that is out of touch cannot tell whether NATS is down or only its own
// link. In the second case another edge takes its transfers on, so it keeps its
// hands off those, which could not move without NATS anyway. After a pause, any
// message may be one that another edge has dealt with since.
func (p *Proxy) frozen(g *group) bool {
	if woken := p.now.Sub(p.woke) < peers.Doubt; !woken && (g == nil || !g.claimed || !g.inTransfer()) {
		return false
	} else if woken {
		return p.unsure()
	}
	return p.unsure() && p.Peers.Away() < longestWait
}

func (g *group) inTransfer() bool {
	for _, l := range g.Legs {
		if l.Live() && l.Control.Transfer != "" {
			return true
		}
	}
	return false
}

// thaw tries the held messages again, in order, once the oldest can go.
func (p *Proxy) thaw() {
	if len(p.held) == 0 || p.frozen(p.groups[p.held[0].callID]) {
		return
	}
	held := p.held
	p.held = nil
	for _, in := range held {
		p.dispatch(in)
	}
}

// handOver passes a message to the edge that is known to carry its call, and reports whether there is one.
// If that edge turns out to be gone, the message is tried again: one that came over a connection will not be repeated.
func (p *Proxy) handOver(in *incoming) bool {
	a := p.absent[in.callID]
	if a == nil || a.edge == "" || in.hops >= 2 || !p.Peers.Alive(a.edge) || len(p.handed) >= mostHeld {
		return false
	}
	p.number++
	number := p.number
	p.handed[number] = in
	p.Peers.Tell(a.edge, peers.Letter{Received: &peers.Message{Number: number, Raw: in.raw, Flow: in.from, Names: in.certNames, Hops: in.hops + 1}})
	// By then the other edge would refuse it for its age, so the two never both act on it unless a receipt is lost.
	p.after(peers.Doubt+peers.Greeting, func() {
		if p.handed[number] == nil {
			return
		}
		if delete(p.handed, number); p.absent[in.callID] == a {
			delete(p.absent, in.callID)
		}
		p.dispatch(in)
	})
	return true
}

// recovered reports whether a message can be dealt with now. If not, it has been
// handed to the edge that carries its call, or waits while the call is looked for.
func (p *Proxy) recovered(in *incoming) bool {
	if p.groups[in.callID] != nil {
		return true
	}
	if p.handOver(in) {
		return false
	}
	a, altered := p.absent[in.callID], p.isAltered(in)
	searched := a != nil && a.edge == ""
	// Its carrier may have an earlier copy of a REFER, and would then carry the transfer out a second time.
	patient := altered || (in.Method == sipmsg.Refer && p.Peers.Any() && p.Peers.Away() < longestWait)
	// A stranger's made-up dialogs must not cost a search each.
	if !searched && len(p.loading) < mostRecoveries && (patient || p.Peers.Away() == 0) && (!in.IsRequest() || in.route != nil || !p.flooding(in)) {
		r := p.recover(in.callID, in.hops >= 2)
		r.patient = r.patient || patient
		p.park(r, in)
		return false
	}
	if searched && a.certain {
		return true
	}
	if altered && in.IsRequest() && in.Method != sipmsg.Bye { // the peer's refusal of it would end the call
		p.shed(in, "the state of this call cannot be read now")
		return false
	}
	if len(p.blind) < mostBlind {
		p.blind[in.callID] = true
	}
	return true
}

func (p *Proxy) isAltered(in *incoming) bool {
	_, altered := p.altered[in.callID]
	return altered || strings.HasPrefix(in.ToTag(), tagCall) || strings.HasPrefix(in.FromTag(), tagCall)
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
	if named == "" || in.searched || p.groups[named] != nil || len(p.loading) >= mostRecoveries || p.Peers.Away() > 0 {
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
