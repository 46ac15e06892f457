package scripted

import (
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

func (p *Phone) receive(s *sockets, f *flow, text string) {
	if strings.Trim(text, "\r\n\x00 ") == "" {
		return // a keep-alive
	}
	m, err := wire.Parse(text)
	p.deliver(locked(p, func() *Received {
		if s.dead {
			return nil
		}
		if p.drop != 0 {
			p.drop = max(p.drop-1, -1)
			return nil
		}
		r := &Received{Message: m, Raw: text}
		p.record(false, false, text)
		entry := len(p.log) - 1
		// The answer to a faulty request can only echo its faults.
		if err != nil && (m.Status == 0 || p.lastRaw == nil) {
			p.fault(RuleSyntax, m, "%v", err)
		}
		wanted := true
		switch {
		case m.Status != 0:
			wanted = p.onResponse(r)
		case m.Method == "ACK":
			p.onAck(r)
		case m.Method != "":
			p.onRequest(r, f)
		}
		if p.cfg.Record {
			p.log[entry].Repeat = r.Repeat
		}
		if !wanted {
			return nil
		}
		return r
	}))
}

func (p *Phone) deliver(r *Received) {
	if r != nil && p.cfg.Handle != nil {
		p.cfg.Handle(r)
	}
}

// onResponse reports whether the response is for the phone's user to see.
func (p *Phone) onResponse(r *Received) bool {
	m := r.Message
	tx := p.clients[key(m)]
	if tx == nil {
		if tx = p.lastRaw; tx == nil {
			p.fault(RuleResponse, m, "no request was sent with this branch and method")
			return false
		}
	}
	request, tag := tx.tried[m.Branch()], m.Tag("To")
	if tx.raw {
		request = tx.request
	} else {
		p.judgeResponse(request, m)
	}
	id := fmt.Sprint(m.Branch(), " ", m.Status, " ", tag, " ", m.Get("RSeq"))
	if m.Status < 200 && m.Get("RSeq") == "" {
		id += m.Body
	}
	r.Tx, r.Dialog, r.Repeat = tx, tx.dialog, tx.seen[id]
	tx.seen[id] = true

	if request.Method == "INVITE" && m.Status >= 300 {
		ack := (&Tx{request: request}).sibling("ACK")
		ack.Set("To", m.Get("To"))
		if !tx.raw || m.Status != 400 {
			_ = p.transmit(nil, ack.String(), r.Repeat) // if lost, the response comes again
		}
	}
	if request != tx.request {
		return false // for a try that was challenged
	}
	if tx.initial && tag != "" && m.Status > 100 && m.Status < 300 {
		r.Dialog = tx.dialog.branch(tag, request)
	}
	switch {
	case r.Repeat:
		if ack := tx.acks[tag]; ack != "" && m.Status/100 == 2 {
			_ = p.transmit(nil, ack, true) // likewise
		}
	case tx.status >= 200 && m.Status < 200:
		return false // overtaken on the way
	case tx.status >= 200 && (m.Status >= 300 || request.Method != "INVITE"):
		p.fault(RuleResponse, m, "a second final response, after %d", tx.status)
	case tx.authorize(m):
		return false
	default:
		p.applyResponse(tx, r.Dialog, m)
	}
	return true
}

func (p *Phone) applyResponse(tx *Tx, d *Dialog, m *wire.Message) {
	method := tx.request.Method
	if m.Status > 100 && m.Status < 300 {
		if tx.initial && !d.confirmed {
			d.route = m.List("Record-Route")
			slices.Reverse(d.route)
		}
		d.refreshTarget(m)
		d.observe(tx, m, false)
	}
	if m.Status < 200 {
		tx.status = m.Status
		if rseq := m.Get("RSeq"); rseq != "" {
			d.rack = rseq + " " + m.Get("CSeq")
		}
		return
	}
	if m.Status < 300 && (method == "INVITE" || method == "UPDATE") {
		d.offerContact(tx.request, true)
	}
	if m.Status < 300 && method == "REGISTER" {
		p.learnGRUU(m)
	}
	tx.conclude(d, m.Status)
}

func (p *Phone) onRequest(r *Received, f *flow) {
	m := r.Message
	if tx := p.servers[key(m)]; tx != nil {
		if tx.request.CallID() != m.CallID() || tx.request.Seq() != m.Seq() {
			p.fault(RuleCSeq, m, "has the branch of an earlier request, which had CSeq %d", tx.request.Seq())
		}
		r.Tx, r.Dialog, r.Initial, r.Repeat, tx.flow = tx, tx.dialog, tx.initial, true, f
		if tx.text != "" {
			_ = p.transmit(f, tx.text, true) // if lost, the request comes again
		}
		return
	}
	tx := &Tx{phone: p, request: m, flow: f, done: make(chan struct{})}
	p.servers[key(m)] = tx
	switch {
	case m.Method == "CANCEL":
		if tx.Cancels = p.servers[m.Branch()+" INVITE"]; tx.Cancels == nil {
			p.fault(RuleCSeq, m, "no INVITE has this branch")
			tx.dialog, r.Refuse = p.answering(m), 481
			tx.dialog.end()
		} else {
			tx.dialog = tx.Cancels.dialog
			p.judgeSibling(tx.Cancels.request, m)
		}
	case m.Tag("To") == "":
		tx.dialog, tx.initial = p.answering(m), true
	default:
		tx.dialog, r.Refuse = p.inDialog(m)
	}
	d := tx.dialog
	r.Tx, r.Dialog, r.Initial = tx, d, tx.initial
	if MakesDialog(m.Method) && len(m.List("Contact")) != 1 {
		p.fault(RuleSyntax, m, "needs exactly one Contact")
	}
	if r.Refuse == 0 {
		d.observe(tx, m, false)
		d.noteEnd(m)
	}
	switch m.Method {
	case "REFER":
		d.lastRefer = m.Seq()
	case "INVITE":
		d.invites = append(d.invites[max(0, len(d.invites)-8):], tx)
		if !p.cfg.NoTrying {
			_ = tx.respond(100, Options{}) // likewise
		}
	}
}

// answering makes the dialog for a request that belongs to none.
func (p *Phone) answering(m *wire.Message) *Dialog {
	d := p.newDialog(wire.URI(m.Get("Contact")))
	d.callID, d.remoteTag, d.method, d.initiator = m.CallID(), m.Tag("From"), m.Method, false
	d.local, d.remote, d.route = m.Get("To"), m.Get("From"), m.List("Record-Route")
	d.remoteSeq, d.hasRemoteSeq = m.Seq(), true
	if tag := m.Tag("To"); tag != "" {
		d.localTag = tag
	}
	p.keep(d)
	return d
}

// inDialog finds and judges the dialog of a request with a To tag.
func (p *Phone) inDialog(m *wire.Message) (d *Dialog, refuse int) {
	if d = p.find(m.CallID(), m.Tag("To"), m.Tag("From")); d == nil {
		d = p.overtaking(m)
	}
	if d == nil {
		p.fault(RuleDialog, m, "no dialog has the local tag %q and the remote tag %q", m.Tag("To"), m.Tag("From"))
		d = p.answering(m)
		d.end()
		return d, 481
	}
	p.judgeInDialog(d, m)
	if d.hasRemoteSeq && m.Seq() <= d.remoteSeq {
		p.fault(RuleCSeq, m, "the dialog has already seen CSeq %d", d.remoteSeq)
		if slices.Contains(p.cfg.Tolerate, RuleCSeq) {
			return d, 0
		}
		return d, 500
	}
	d.remoteSeq, d.hasRemoteSeq = m.Seq(), true
	return d, 0
}

// overtaking makes the dialog for a NOTIFY that came before the 2xx (RFC 6665 section 4.1.2.4).
func (p *Phone) overtaking(m *wire.Message) *Dialog {
	for _, d := range p.dialogs[m.CallID()] {
		if m.Method == "NOTIFY" && d.initiator && d.localTag == m.Tag("To") && d.remoteTag == "" && d.method != "INVITE" {
			d.remoteTag, d.route, d.confirmed = m.Tag("From"), m.List("Record-Route"), true
			d.refreshTarget(m)
			return d
		}
	}
	return nil
}

func (p *Phone) onAck(r *Received) {
	m := r.Message
	tx := p.servers[m.Branch()+" INVITE"]
	if tx != nil && tx.status >= 300 {
		p.judgeSibling(tx.request, m)
		r.Dialog = tx.dialog
	} else if r.Dialog = p.find(m.CallID(), m.Tag("To"), m.Tag("From")); r.Dialog == nil {
		p.fault(RuleDialog, m, "no dialog has the local tag %q and the remote tag %q", m.Tag("To"), m.Tag("From"))
		return
	} else if tx = r.Dialog.invite(m.Seq()); tx == nil || tx.status/100 != 2 {
		p.fault(RuleAck, m, "no INVITE with this CSeq got a 2xx, and none with this branch a failure")
		return
	} else if !tx.ackedIn(r.Dialog) {
		p.judgeInDialog(r.Dialog, m)
		r.Dialog.observe(tx, m, false)
	}
	r.Tx, r.Repeat = tx, tx.ackedIn(r.Dialog)
	if tx.seen == nil {
		tx.seen = map[string]bool{}
	}
	tx.acked, tx.seen[r.Dialog.localTag] = true, true
	delete(p.unacked, tx)
}

// ackedIn reports whether a received INVITE has had its ACK in this dialog.
func (tx *Tx) ackedIn(d *Dialog) bool { return tx.seen[d.localTag] }

func (d *Dialog) invite(seq uint32) *Tx {
	for _, tx := range d.invites {
		if tx.request.Seq() == seq {
			return tx
		}
	}
	return nil
}
