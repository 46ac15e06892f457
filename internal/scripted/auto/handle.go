package auto

import (
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

func (p *Phone) handle(r *scripted.Received) {
	if r.Repeat || r.Tx == nil || r.Method == "ACK" {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c, w := p.calls[r.Dialog.Root()], p.watches[r.Dialog.Root()]
	switch {
	case r.Status != 0:
		if react := p.responses[r.Tx]; react != nil {
			react(r)
		}
	case r.Refuse != 0:
		respond(r.Tx, r.Refuse)
	case r.Method == "OPTIONS" || r.Method == "MESSAGE":
		respond(r.Tx, 200)
	case r.Initial && r.Method == "INVITE":
		p.onInvite(r)
	case r.Initial:
		respond(r.Tx, 501)
	case w != nil && r.Method == "NOTIFY":
		w.onNotify(r)
	case c != nil:
		c.onRequest(r)
	default:
		respond(r.Tx, 481)
	}
}

func (p *Phone) onInvite(r *scripted.Received) {
	c := p.newCall(r.Tx, false)
	p.rung++
	close(p.ringing)
	p.ringing = make(chan struct{})

	b := p.cfg.Behaviour
	status := max(b.Refuse, 200)
	hinted := strings.Contains(r.Get("Call-Info"), "answer-after=0") || strings.EqualFold(wire.Bare(r.Get("Answer-Mode")), "auto")
	switch {
	case r.Get("Replaces") != "":
		c.replace(r.Get("Replaces"))
	case b.Hints && hinted:
		c.conclude(200, "local")
	case b.OnDemand:
		respond(r.Tx, 180)
	case b.Ring > 0:
		respond(r.Tx, 180)
		p.after(b.Ring, func() { c.conclude(status, "local") })
	default:
		if status == 200 {
			respond(r.Tx, 180)
		}
		c.conclude(status, "local")
	}
}

// replace applies RFC 3891 section 3.
func (c *Call) replace(value string) {
	p := c.phone
	var old *Call
	if d := p.Find(wire.Bare(value), wire.Param(value, "to-tag"), wire.Param(value, "from-tag")); d != nil {
		old = p.calls[d.Root()]
	}
	switch {
	case p.cfg.NoReplaces:
		c.conclude(420, "local")
	case old == nil || (old.report.Status == 0 && !old.outgoing):
		c.conclude(481, "local")
	case old.report.EndedBy != "":
		c.conclude(603, "local")
	case old.report.Status != 0 && strings.Contains(value, "early-only"):
		c.conclude(486, "local")
	default:
		c.conclude(200, "local")
		old.hangUp("replaced")
	}
}

func (c *Call) onRequest(r *scripted.Received) {
	switch over := c.report.EndedBy != ""; {
	case r.Method == "NOTIFY":
		c.onNotify(r)
	case r.Method == "CANCEL":
		respond(r.Tx, 200)
		if r.Tx.Cancels == c.invite {
			c.conclude(487, "remote")
		}
	case r.Method == "BYE":
		respond(r.Tx, 200)
		c.conclude(487, "remote")
		if r.Dialog == c.dialog {
			c.end("remote")
		}
	case over:
		respond(r.Tx, 481)
	case r.Method == "REFER":
		c.onRefer(r)
	case r.Method == "INVITE" && r.Dialog.State().Inviting:
		respond(r.Tx, 491)
	case r.Method == "SUBSCRIBE":
		respond(r.Tx, 489)
	default:
		respond(r.Tx, 200)
	}
}
