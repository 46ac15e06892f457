package proxy

import (
	"slices"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// missedCallProbes in a row end a leg. Any answer starts the count again.
const missedCallProbes = 3

// liveness probes the parties of one answered call with OPTIONS (RFC 3261 section 11).
type liveness struct {
	p      *Proxy
	group  *group
	call   *dialog.Call
	missed map[string]int
	asking map[string]bool
}

// probeCall ends an answered call whose party has gone without a BYE, if sip.call_probe is set.
func (p *Proxy) probeCall(g *group, c *dialog.Call) {
	if p.cfg.SIP.CallProbe > 0 {
		l := &liveness{p: p, group: g, call: c, missed: map[string]int{}, asking: map[string]bool{}}
		p.after(p.cfg.SIP.CallProbe, l.round)
	}
}

func (l *liveness) round() {
	p := l.p
	if p.cfg.SIP.CallProbe == 0 || p.groups[l.group.CallID] != l.group || !slices.ContainsFunc(l.call.Legs, (*dialog.Leg).Live) {
		return
	}
	p.after(p.cfg.SIP.CallProbe, l.round)
	for _, leg := range l.call.Legs {
		// A session timer ends the leg by itself, and a transfer has deadlines of its own.
		if leg.Confirmed() && leg.SessionExpires == 0 && leg.Negotiating() == nil && !p.busy[leg.ID] && !l.asking[leg.ID] {
			l.ask(side{l.group, l.call, leg})
		}
	}
}

// ask sends one probe. The fold ends a leg that answers 481, and whoever is then left alone gets a BYE.
func (l *liveness) ask(s side) {
	l.asking[s.ID] = true
	t := &legRequest{p: l.p, to: s, req: request(s, sipmsg.Options), note: own}
	t.onResponse = func(res txn.Response) {
		if res.Status < 200 {
			return
		}
		delete(l.asking, s.ID)
		if !res.Unanswered && res.Status != 408 {
			delete(l.missed, s.ID)
		} else if l.missed[s.ID]++; l.missed[s.ID] >= missedCallProbes && s.Live() {
			l.p.change(s.group.CallID, dialog.Change{Leg: s.ID, Dead: true})
		}
	}
	t.send(s.SentCSeq + 1)
}
