package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

func (r *runner) send(who party, m message) error {
	if m.method == "raw" {
		return r.sendRaw(who, m)
	}
	o, err := r.options(m)
	if err != nil {
		return err
	}
	l := r.line(who)
	switch {
	case m.isResponse:
		return r.respond(who, m, o)
	case m.method == "ACK":
		return l.ack(m, o)
	case m.again:
		if t := newest(l.sent, m.method); t != nil {
			return t.Again()
		}
		return fmt.Errorf("%s has sent no %s", who, m.method)
	}
	tx, err := r.request(who, m, o)
	if err != nil {
		return err
	}
	l.sent = append(l.sent, &transaction{Tx: tx, method: m.method})
	if m.target != "" && scripted.MakesDialog(m.method) {
		l.dialog = tx.Dialog()
	}
	return nil
}

func (r *runner) request(who party, m message, o scripted.Options) (*scripted.Tx, error) {
	a, l := r.actors[who.phone], r.line(who)
	switch {
	case m.method == "REGISTER":
		return a.StartRegister(o)
	case m.method == "CANCEL":
		if invite := newest(l.sent, "INVITE"); invite != nil {
			return invite.Cancel(o)
		}
		return nil, fmt.Errorf("%s has sent no INVITE", who)
	case m.target == "referred":
		if a.lastRefer == nil {
			return nil, fmt.Errorf("%s has taken no REFER", who.phone)
		}
		uri, headers, err := scripted.Referred(a.lastRefer)
		if err != nil {
			return nil, err
		}
		o.Headers = headers
		return a.Start(m.method, uri, o)
	case m.target != "":
		uri, err := r.expand(m.target)
		if err != nil {
			return nil, err
		}
		return a.Start(m.method, uri, o)
	case l.dialog == nil:
		return nil, fmt.Errorf("%s has no dialog: give the request a target", who)
	}
	return l.dialog.Send(m.method, o)
}

func (r *runner) respond(who party, m message, o scripted.Options) error {
	l := r.line(who)
	t := newest(l.got, m.method)
	if t == nil {
		return fmt.Errorf("%s has taken no request to answer", who)
	}
	if m.again {
		return t.Again()
	}
	if t.status != 0 && m.method == "" {
		return fmt.Errorf("%s has answered every request: name the method to answer one twice", who)
	}
	if m.status >= 200 {
		t.status, t.acked = m.status, false
	}
	err := t.Respond(m.status, o)
	if t.method == "INVITE" {
		r.bind(who, m.as, t.Dialog()) // a response with another To tag makes another dialog
	}
	return err
}

// bind makes a name stand for d: the one after "as" if there is one, and otherwise the step's own.
func (r *runner) bind(who party, as string, d *scripted.Dialog) *line {
	l := r.line(party{who.phone, cmp.Or(as, who.dialog)})
	if own := r.line(who); l != own && l.dialog == nil {
		l.sent, l.got = append(l.sent, own.sent...), append(l.got, own.got...)
	}
	l.dialog = d
	return l
}

func (l *line) ack(m message, o scripted.Options) error {
	if !m.again && len(l.toAck) > 0 {
		l.lastAck, l.toAck = l.toAck[0], l.toAck[1:]
	} else if invite := newest(l.sent, "INVITE"); invite != nil && invite.status >= 300 {
		return nil // the phone has sent this one by itself
	} else if !m.again || l.lastAck == nil {
		return errors.New("no step has taken a final response that needs an ACK")
	}
	return l.lastAck.Tx.Ack(l.lastAck.Dialog, o)
}

func (r *runner) sendRaw(who party, m message) error {
	end := "\r\n"
	if m.lf {
		end = "\n"
	}
	text, err := r.expand(strings.Join(m.body, end) + end)
	if err != nil {
		return err
	}
	if !strings.Contains(text, end+end) {
		text += end
	}
	_, body, _ := strings.Cut(text, end+end)
	text = strings.Replace(text, "(length)", strconv.Itoa(len(body)), 1)
	tx, err := r.actors[who.phone].SendRaw(text, m.chunk)
	l, method := r.line(who), tx.Request().Method
	l.sent = append(l.sent, &transaction{Tx: tx, method: method})
	if !l.live() {
		l.dialog = tx.Dialog()
	}
	// A server may hang up on bad input before it has read it all. A later step says if that is right.
	if errors.As(err, new(interface{ Timeout() bool })) && r.actors[who.phone].spec.settings["transport"] != "udp" {
		return nil
	}
	return err
}

// options expands a step's variables and turns its clauses into edits.
func (r *runner) options(m message) (scripted.Options, error) {
	o := scripted.Options{SDP: m.sdp, Fragment: m.fragment, Reliable: m.reliable, NoAuth: m.noAuth}
	var edits []clause
	if m.body != nil {
		edits = append(edits, clause{field: "body", op: ":", value: strings.Join(m.body, "\r\n") + "\r\n"})
	}
	edits = append(edits, m.clauses...)
	for i, c := range edits {
		if c.op != ":" && c.op != "+:" && c.op != "-" {
			return o, fmt.Errorf("%q checks a message, and cannot change one", c.source)
		}
		var err error
		if edits[i].value, err = r.expand(c.value); err != nil {
			return o, err
		}
	}
	o.Edit = func(out *wire.Message) {
		for _, c := range edits {
			edit(out, c)
		}
	}
	return o, nil
}

func edit(m *wire.Message, c clause) {
	switch _, method := m.CSeq(); {
	case c.field == "uri":
		m.URI = c.value
	case c.field == "reason":
		m.Reason = c.value
	case c.field == "body":
		if m.Body = c.value; c.value == "" {
			m.Remove("Content-Type")
		} else if strings.HasPrefix(c.value, "v=0") {
			m.Set("Content-Type", "application/sdp")
		} else if m.Get("Content-Type") == "" {
			m.Set("Content-Type", "text/plain")
		}
	case c.field == "from-tag":
		m.Set("From", wire.WithParam(m.Get("From"), "tag", c.value))
	case c.field == "to-tag":
		m.Set("To", wire.WithParam(m.Get("To"), "tag", c.value))
	case c.field == "branch":
		m.Set("Via", wire.WithParam(m.Get("Via"), "branch", c.value))
	case c.op == "-":
		m.Remove(c.field)
	case c.op == "+:":
		m.Add(c.field, c.value)
	case strings.EqualFold(c.field, "CSeq") && !strings.Contains(c.value, " "):
		m.Set(c.field, c.value+" "+method)
	case strings.EqualFold(c.field, "From") && wire.Param(c.value, "tag") == "":
		m.Set(c.field, wire.WithParam(c.value, "tag", m.Tag("From")))
	default:
		m.Set(c.field, c.value)
	}
}
