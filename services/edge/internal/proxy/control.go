package proxy

import (
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
)

// control carries out a Control.
func (p *Proxy) control(transfer string, c *command.Control) command.Result {
	releasing := c.Until.IsZero()
	if c.UnlessAlone && len(c.Claims) > 0 {
		if s := p.leg(c.Claims[0].Ref); s.live() && s.Control.Transfer == transfer && !p.peerOf(s).live() {
			return gone
		}
	}
	type change struct {
		callID string
		dialog.Change
	}
	var changes []change
	for _, claim := range c.Claims {
		current, live := p.controlOf(claim)
		want := dialog.Control{Transfer: transfer, Keep: claim.Keep, Until: c.Until}
		switch {
		case releasing && current.Transfer != transfer:
			continue
		case releasing:
			want = dialog.Control{}
		case current.Transfer != "" && current.Transfer != transfer:
			return refused(491, "the call is being transferred already")
		case !live && current.Transfer == "" && claim.Call != "": // the workflow will see how it ended
			continue
		case !live && current.Transfer == "":
			return gone
		}
		ch := dialog.Change{Call: claim.Call, Control: &want}
		if claim.Call == "" {
			ch.Leg = claim.Leg
		}
		changes = append(changes, change{claim.CallID, ch})
	}
	for _, ch := range changes {
		p.change(ch.callID, ch.Change)
	}
	return done
}

// controlOf returns who has a claim's leg or call, and whether that is live.
func (p *Proxy) controlOf(claim command.Claim) (control dialog.Control, live bool) {
	if s := p.leg(claim.Ref); claim.Call == "" && s.ok() {
		return s.Control, s.Live()
	}
	g := p.groups[claim.CallID]
	if g == nil || g.Call(claim.Call) == nil {
		return control, false
	}
	call := g.Call(claim.Call)
	if answerer := call.Answerer(); answerer != nil && answerer.Control.Transfer != "" {
		return answerer.Control, true
	}
	return call.Control, call.EndedAt.IsZero()
}

// remember logs a command's result, for a repeat of it to find.
func (p *Proxy) remember(s side, id string, status int) {
	p.change(s.group.CallID, dialog.Change{Leg: s.ID, Result: &dialog.Result{Command: id, Status: status}})
}
