package proxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// clear carries out a Clear.
func (p *Proxy) clear(c *command.Command) (result command.Result) {
	for deadline := time.Now().Add(c.Clear.Grace); time.Now().Before(deadline); {
		there := false
		p.step(func() { there = p.leg(c.Leg).live() })
		if !there || !bus.Sleep(p.ctx, 25*time.Millisecond) {
			break
		}
	}
	if c.Clear.Call == "" {
		return p.onLeg(c, p.clearLeg)
	}
	p.durably(func() { result = p.clearCall(c) })
	return result
}

func (p *Proxy) clearCall(c *command.Command) command.Result {
	g := p.groups[c.Leg.CallID]
	if g == nil || g.Call(c.Clear.Call) == nil {
		return gone
	}
	call := g.Call(c.Clear.Call)
	if c.Clear.Unanswered && !call.AnsweredAt.IsZero() {
		return refused(491, "the call has been answered")
	}
	if f := p.forks[call.ID]; f != nil {
		f.abort(f.req.Response(487, ""))
	}
	for _, l := range call.Legs {
		p.hangUp(side{g, call, l}, c.ID)
	}
	return done
}

func (p *Proxy) clearLeg(c *command.Command, s side) command.Result {
	f := p.forks[s.call.ID]
	switch {
	case s.Confirmed() && c.Clear.Unanswered:
		return refused(491, "the call has been answered")
	case s.Confirmed() || !s.Live():
		if peer := p.peerOf(s); !c.Clear.Alone && peer.ok() && !peer.Control.Keep && (s.Live() || s.Caused(c.ID) != nil) {
			p.hangUp(peer, c.ID)
		}
		// A party's own call is cleared for it, and so shows as one that it hung up.
		own := s.Confirmed() && !c.Clear.Alone
		if p.hangUp(s, c.ID); own {
			p.change(s.group.CallID, dialog.Change{Leg: s.ID, HungUp: true})
		}
	case f == nil:
		return refused(491, "the call has been answered elsewhere")
	case s.Direction == schemas.Initiator:
		f.abort(f.req.Response(487, ""))
	case !p.mayDeflect(s, c.Clear.Contact):
		return refused(403, "a call may be deflected only to what its callee may dial")
	default:
		p.decline(f, s, c.Clear)
	}
	return done
}

func (p *Proxy) mayDeflect(s side, contact string) bool {
	target, err := sipmsg.ParseURI(contact)
	_, isUser := s.Account.User()
	return contact == "" || (err == nil && (!isUser || p.router.MayReach(target, s.Account, p.now)))
}

// decline answers an INVITE for a ringing party, and cancels it there. Its user's
// other phones ring on, unless the call is redirected or declined everywhere.
func (p *Proxy) decline(f *fork, s side, c *command.Clear) {
	b := f.branchOf(s.Leg)
	if b == nil {
		return
	}
	res := f.req.Response(cmp.Or(c.Status, 480), s.LocalTag)
	if c.Contact != "" {
		res.Add("Contact", sipmsg.Address{URI: c.Contact}.String())
	}
	b.abandonLegs(res.Status)
	b.client.Cancel("")
	if res.Status < 400 || res.Status >= 600 {
		f.stop("")
		for _, other := range slices.DeleteFunc(slices.Clone(f.branches), func(other *branch) bool { return other == b }) {
			other.done = true
		}
	}
	f.failed(b, res)
}

// reoffer carries out a Reoffer.
func (p *Proxy) reoffer(c *command.Command, s side) command.Result {
	if s.Result(c.ID) != 0 {
		return done
	}
	f := p.forks[s.call.ID]
	if f == nil || !s.Live() || f.branchOf(s.Leg) == nil || len(f.branchOf(s.Leg).servers) == 0 {
		return refused(491, "the phone is not ringing")
	}
	b := f.branchOf(s.Leg)
	b.again, b.autoAnswer = true, true
	b.client.Cancel("")
	p.remember(s, c.ID, done.Status)
	return done
}
