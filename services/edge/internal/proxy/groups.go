package proxy

import (
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/services/edge/internal/timer"
)

// group is the edge's copy of one Call-ID's state.
type group struct {
	dialog.Group
	timer, orphans *timer.Timer
	// counted says that the group is among the calls carried, and touched that the step has changed it.
	counted, touched bool
	// since is when this edge began to carry it, and folded counts its entries from then.
	since  time.Time
	folded uint64
	// claimed says that the other edges have been told that it is altered.
	claimed bool
	// takenFrom names the edge that it was taken over from, and decided holds what this one has decided since.
	takenFrom string
	decided   []dialog.Change
	// revived is the fork that was rebuilt from the log.
	revived *fork
}

// side is a leg with what it belongs to. The zero side stands for no leg.
type side struct {
	group *group
	call  *dialog.Call
	*dialog.Leg
}

func (s side) ok() bool        { return s.Leg != nil }
func (s side) live() bool      { return s.ok() && s.Live() }
func (s side) ref() dialog.Ref { return s.group.Ref(s.Leg) }

// hidden reports whether the leg's dialog differs from its peer's, so that messages between them are rewritten.
func (s side) hidden() bool { return s.Bridged || s.call.Masked }

// open returns the group of a Call-ID that is starting a call.
func (p *Proxy) open(callID string) *group {
	g := p.groups[callID]
	if g == nil {
		g = &group{Group: dialog.Group{CallID: callID}}
		p.adopt(g)
	}
	return g
}

func (p *Proxy) adopt(g *group) {
	p.groups[g.CallID], g.since = g, p.now
	delete(p.absent, g.CallID)
	p.touch(g)
}

func (p *Proxy) touch(g *group) {
	if !g.touched {
		g.touched, p.touched = true, append(p.touched, g)
	}
}

func (p *Proxy) drop(g *group) {
	g.timer.Stop()
	g.orphans.Stop()
	p.count(g, false)
	for _, c := range g.Calls {
		delete(p.forks, c.ID)
	}
	delete(p.groups, g.CallID)
}

func (p *Proxy) count(g *group, live bool) {
	if live && !g.counted {
		p.metrics.carried.Add(1)
	} else if !live && g.counted {
		p.metrics.carried.Add(-1)
	}
	g.counted = live
}

func (p *Proxy) find(callID, localTag, remoteTag string) side {
	g := p.groups[callID]
	if g == nil {
		return side{}
	}
	c, l := g.Find(localTag, remoteTag)
	return side{g, c, l}
}

func (p *Proxy) leg(ref dialog.Ref) side {
	g := p.groups[ref.CallID]
	if g == nil {
		return side{}
	}
	c, l := g.Leg(ref.Leg)
	return side{g, c, l}
}

func (p *Proxy) peerOf(s side) side { return p.leg(s.group.Peer(s.call, s.Leg)) }

// review runs at the end of a step for each group that it changed.
func (p *Proxy) review(g *group) {
	if g.touched = false; p.groups[g.CallID] != g {
		return
	}
	if g.Empty() {
		p.drop(g)
		return
	}
	p.count(g, slices.ContainsFunc(g.Calls, func(c *dialog.Call) bool { return c.EndedAt.IsZero() }))
	if !g.claimed && g.altered() {
		p.claim(g)
	}
	if due := g.Due(); !g.timer.FiresBy(due) {
		g.timer.Stop()
		g.timer = p.timers.At(due, func() {
			g.Tick(p.now)
			p.touch(g)
		})
	}
	for c, l := range g.Legs {
		s := side{g, c, l}
		p.watchOrphan(s)
		if l.Bridged && !l.Live() {
			p.watchOrphan(p.peerOf(s))
		}
	}
}

// orphanGrace lets a party that has lost its peer hang up by itself.
const orphanGrace = 2 * time.Second

// orphan reports whether a party is alone in its call, with no transfer looking after it.
func (p *Proxy) orphan(s side) bool {
	return s.ok() && s.Confirmed() && s.Control.Transfer == "" && !p.busy[s.ID] && !p.peerOf(s).live()
}

// watchOrphan sees that nobody is left alone on a line, whatever became of a workflow.
func (p *Proxy) watchOrphan(s side) {
	if !p.orphan(s) || s.group.orphans.FiresBy(p.now.Add(orphanGrace)) {
		return
	}
	g := s.group
	g.orphans = p.after(orphanGrace, func() {
		for c, l := range g.Legs {
			if s := (side{g, c, l}); p.loading[g.CallID] != nil || p.loading[l.Peer.CallID] != nil {
				p.touch(g) // and look again later
			} else if p.orphan(s) {
				p.hangUp(s, siplog.Local)
			}
		}
	})
}
