package proxy

import (
	"context"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// dial carries out a Dial. The call's identifiers follow from the command's id, so
// the log shows whether it was placed, and a second INVITE would be a retransmission.
func (p *Proxy) dial(c *command.Command) (command.Result, error) {
	callID, tag := ident.Hash(32, "dial", c.ID), tagCall+ident.Hash(12, "tag", c.ID)
	placed := command.Result{Status: 200, Call: ident.Call(callID, tag, 1), CallID: callID}
	ctx, cancel := context.WithTimeout(p.ctx, 5*time.Second)
	defer cancel()
	if carrier, err := p.carry(ctx, callID, false); err != nil || carrier != "" {
		return placed, err
	}
	if record, err := p.dialogs.Call(ctx, placed.Call); err == nil && !record.EndedAt.IsZero() {
		return placed, nil
	} else if err != nil && !bus.NotFound(err) {
		return placed, err
	}
	var result command.Result
	p.durably(func() {
		if g := p.groups[callID]; g != nil && !p.neverSent(g.Call(placed.Call)) {
			result = placed
		} else if why := p.place(c, callID, tag); why != nil {
			result = refused(why.Status, why.Why)
		} else {
			result = placed
		}
	})
	return result, nil
}

// neverSent reports whether a call was recovered with no sign that its INVITE left.
func (p *Proxy) neverSent(c *dialog.Call) bool {
	if c == nil || !c.Inviting || (p.forks[c.ID] != nil && p.forks[c.ID].note.Cause != "") {
		return false
	}
	for _, l := range c.Legs {
		if l.Invite().Status != 0 {
			return false
		}
	}
	return true
}

func (p *Proxy) place(c *command.Command, callID, tag string) *refusal {
	d := c.Dial
	from := sipmsg.ParseAddress(d.From)
	target, err := sipmsg.ParseURI(d.To)
	if err != nil || from.URI == "" {
		return &refusal{Status: 400, Why: "both ends of a call must be URIs"}
	}
	req := &sipmsg.Message{Method: sipmsg.Invite}
	req.Add("Max-Forwards", "70")
	req.Add("From", from.WithTag(tag).String())
	req.Add("Call-ID", callID)
	req.SetCSeq(1, sipmsg.Invite)
	req.Add("Allow", allowed)
	req.Add("Supported", "replaces")
	req.AddAll(d.Headers)
	embed(req, target)
	target.Query, target.Params = "", target.Params.Without("method")
	req.URI = target.String()
	req.Add("To", "<"+req.URI+">")
	if c.Leg.Leg != "" {
		s := p.leg(c.Leg)
		if !s.live() || (c.Transfer != "" && s.Control.Transfer != c.Transfer) {
			return &refusal{Status: gone.Status, Why: gone.Reason}
		}
		if usable(s.LocalSDP) {
			req.SetSDP(sdp.Anonymous(sdp.WithDirection(s.LocalSDP, sdp.SendRecv), sessionID(callID)))
		}
	}
	plan, why := p.router.Plan(target, req, d.As, p.now)
	if held, _ := p.replaced(req.Get("Replaces")); held.ok() {
		plan, why = only(p.targetAt(held)), nil
	}
	if why != nil {
		return why
	}
	if d.AutoAnswer || plan.AutoAnswer {
		askAutoAnswer(req, p.router.Name)
	}
	g, id := p.open(callID), ident.Call(callID, tag, 1)
	plain, _ := routing.CutAutoAnswer(target)
	p.change(callID, dialog.Change{
		Call: id, Dial: &dialog.Dial{From: sipmsg.AOR(from.URI), To: p.router.Canonical(plain), FromTag: tag, CSeq: 1},
		Control: &dialog.Control{Transfer: c.Transfer, Keep: true, Until: d.Until},
	})
	f := &fork{p: p, req: req, note: txn.Note{Cause: c.ID, Transfer: c.Transfer}, as: d.As, loop: ident.Hash(16, id), ring: min(d.Ring, 5*time.Minute)}
	f.carry(g, g.Call(id))
	f.start(plan, nil)
	return nil
}
