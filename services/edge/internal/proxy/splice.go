package proxy

import (
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// splice carries out a Splice. The legs are linked only once their media is, so
// until then the log still says how to put things back.
func (p *Proxy) splice(c *command.Command) command.Result {
	a, b := c.Leg, c.Splice.With
	if a == b {
		return refused(400, "a leg cannot be spliced to itself")
	}
	return p.renegotiate(c, func() []end { return []end{{ref: a}, {ref: b}} }, func() {
		for _, pair := range [][2]dialog.Ref{{a, b}, {b, a}} {
			s := p.leg(pair[0])
			if old := p.peerOf(s); old.live() && old.ref() != pair[1] {
				p.change(old.group.CallID, dialog.Change{Leg: old.ID, Peer: &dialog.Ref{}})
			}
			p.change(s.group.CallID, dialog.Change{Leg: s.ID, Peer: &pair[1], Hold: new(false)})
		}
	})
}

// hold carries out a Hold. The held party gets the usual sendonly offer. The
// holder gets an inactive one, because its phone would otherwise go on sending.
func (p *Proxy) hold(c *command.Command) command.Result {
	return p.renegotiate(c, func() []end {
		peer := p.peerOf(p.leg(c.Leg))
		if !peer.live() {
			return nil
		}
		return []end{{ref: peer.ref(), hold: peer.Hold}, {ref: c.Leg, hold: c.Hold.On}}
	}, func() {
		p.change(c.Leg.CallID, dialog.Change{Leg: c.Leg.Leg, Hold: &c.Hold.On})
	})
}

// renegotiate brings the two ends that choose returns into agreement, and then
// runs commit. If it cannot, it returns each to agreement with its present peer.
func (p *Proxy) renegotiate(c *command.Command, choose func() []end, commit func()) command.Result {
	ends, status := p.reserve(c, choose)
	if ends == nil {
		return outcome(status)
	}
	defer p.step(func() {
		for _, e := range ends {
			if delete(p.busy, e.ref.Leg); p.groups[e.ref.CallID] != nil {
				p.touch(p.groups[e.ref.CallID])
			}
		}
	})
	if status = p.agree(c, ends); !sipmsg.IsSuccess(status) && status != 0 {
		for _, e := range ends {
			p.agree(c, p.present(e.ref, status))
		}
	}
	if status == 0 {
		return command.Result{}
	}
	var result command.Result
	p.durably(func() {
		if s := p.leg(c.Leg); s.ok() && p.leg(ends[0].ref).ok() && p.leg(ends[1].ref).ok() {
			if result = outcome(status); result.OK() {
				commit()
			}
			p.remember(s, c.ID, status)
		}
	})
	return result
}

func outcome(status int) command.Result {
	switch {
	case status == command.Gone:
		return gone
	case status >= 300:
		return refused(status, "a party answered its re-INVITE with "+sipmsg.StatusText(status))
	}
	return command.Result{Status: status}
}

// reserve waits until no other command is renegotiating the ends, and marks them
// busy. It returns no ends if the command has a status already.
func (p *Proxy) reserve(c *command.Command, choose func() []end) (ends []end, status int) {
	for deadline := time.Now().Add(40 * time.Second); ; {
		waiting := false
		p.step(func() {
			s := p.leg(c.Leg)
			if status = command.Gone; !s.ok() {
				return
			} else if earlier := s.Result(c.ID); earlier != 0 {
				status = earlier
				return
			}
			chosen := choose()
			if len(chosen) == 0 || !p.leg(chosen[0].ref).live() || !p.leg(chosen[1].ref).live() {
				return
			}
			if status = 491; !p.leg(chosen[0].ref).Confirmed() || !p.leg(chosen[1].ref).Confirmed() {
				return
			}
			if waiting = p.busy[chosen[0].ref.Leg] || p.busy[chosen[1].ref.Leg]; !waiting {
				ends, p.busy[chosen[0].ref.Leg], p.busy[chosen[1].ref.Leg] = chosen, true, true
			}
		})
		if !waiting || time.Now().After(deadline) || !bus.Sleep(p.ctx, pollInterval) {
			return ends, status
		}
	}
}

// present returns a leg and its peer as they are linked now, or nothing if there is nobody to talk to.
func (p *Proxy) present(ref dialog.Ref, failure int) (ends []end) {
	p.step(func() {
		s := p.leg(ref)
		if !s.live() || !p.peerOf(s).live() {
			return
		}
		peer := p.peerOf(s)
		// A party that has just let a re-INVITE time out would do so again.
		if failure != 408 || (s.OfferedSDP == "" && peer.OfferedSDP == "") {
			ends = []end{{ref: ref, hold: s.Hold}, {ref: peer.ref(), hold: peer.Hold}}
		}
	})
	return ends
}
