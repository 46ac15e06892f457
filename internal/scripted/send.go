package scripted

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Options shape a message. The zero value gives a correct one, with an offer or answer where one is due.
type Options struct {
	// SDP is a comma-separated list of: a direction, zero (the address 0.0.0.0),
	// video, novideo, yes (where none is due) and none.
	SDP string
	// Fragment makes a NOTIFY report this status, for the REFER with the CSeq ReferID or else the last one.
	Fragment int
	ReferID  uint32
	// Reliable sends a provisional response by RFC 3262.
	Reliable bool
	// Headers replace those of the same name.
	Headers []wire.Header
	// Edit has the last word. It must not call the phone.
	Edit func(*wire.Message)
	// NoAuth hands a challenge to the caller instead of answering it.
	NoAuth bool
}

func (o Options) apply(m *wire.Message) {
	for _, h := range o.Headers {
		m.Remove(h.Name)
	}
	m.Headers = append(m.Headers, o.Headers...)
	if o.Edit != nil {
		o.Edit(m)
	}
}

// Start sends a request outside any dialog.
func (p *Phone) Start(method, uri string, o Options) (*Tx, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	d := p.newDialog(uri)
	m := d.compose(method, o)
	return p.begin(d.adopt(m, o), m.String())
}

// adopt takes a new dialog's identity from its first request, which may have been edited.
func (d *Dialog) adopt(m *wire.Message, o Options) *Tx {
	d.callID, d.localTag, d.method = m.CallID(), m.Tag("From"), m.Method
	d.local, d.remote, d.target, d.localSeq = m.Get("From"), m.Get("To"), m.URI, m.Seq()
	d.phone.keep(d)
	return &Tx{dialog: d, request: m, initial: true, noAuth: o.NoAuth}
}

// Send sends a request in the dialog. ACK and CANCEL belong to Tx.
func (d *Dialog) Send(method string, o Options) (*Tx, error) {
	d.phone.mu.Lock()
	defer d.phone.mu.Unlock()
	m := d.compose(method, o)
	return d.phone.begin(&Tx{dialog: d, request: m, noAuth: o.NoAuth}, m.String())
}

func (d *Dialog) compose(method string, o Options) *wire.Message {
	m := d.request(method)
	if o.Fragment != 0 {
		if o.ReferID == 0 {
			o.ReferID = d.lastRefer
		}
		state := "active;expires=180"
		if o.Fragment >= 200 {
			state = "terminated;reason=noresource"
		}
		m.Add("Event", fmt.Sprint("refer;id=", o.ReferID))
		m.Add("Subscription-State", state)
		m.Add("Content-Type", "message/sipfrag;version=2.0")
		m.Body = wire.StatusLine(o.Fragment, "")
	}
	if method == "PRACK" && d.media.late != nil && !d.media.lateIsMine {
		d.media.attach(m, d.media.late, o.SDP, true)
	} else {
		d.media.attach(m, nil, o.SDP, method == "INVITE")
	}
	o.apply(m)
	return m
}

// SendRaw sends text as it is, in pieces of chunk bytes if that is not 0. As far as the text
// can be read as a request it becomes a transaction, whose responses are not judged.
func (p *Phone) SendRaw(text string, chunk int) (*Tx, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m, _ := wire.Parse(strings.TrimLeft(text, "\r\n")) // being faulty is the point
	tx := &Tx{dialog: p.find(m.CallID(), m.Tag("From"), m.Tag("To")), request: m}
	if tx.dialog == nil || m.Tag("To") == "" {
		tx = p.newDialog(m.URI).adopt(m, Options{})
	}
	tx.raw, tx.noAuth, p.lastRaw = true, true, tx
	p.track(tx, text)
	p.record(true, false, text)
	f, err := p.outbound()
	for err == nil && chunk > 0 && len(text) > chunk {
		err = f.write(text[:chunk])
		text = text[chunk:]
		time.Sleep(time.Millisecond) // keeps the pieces in segments of their own
	}
	if err != nil {
		return tx, err
	}
	return tx, f.write(text)
}

// Cancel sends a CANCEL for this request.
func (tx *Tx) Cancel(o Options) (*Tx, error) {
	p := tx.phone
	p.mu.Lock()
	defer p.mu.Unlock()
	m := tx.sibling("CANCEL")
	o.apply(m)
	return p.begin(&Tx{dialog: tx.dialog, request: m, noAuth: true}, m.String())
}

// sibling builds a CANCEL, or the ACK for a failure (RFC 3261 sections 9.1 and 17.1.1.3).
func (tx *Tx) sibling(method string) *wire.Message {
	m := &wire.Message{Method: method, URI: tx.request.URI}
	m.Add("Via", tx.request.Get("Via"))
	m.Add("Max-Forwards", "70")
	for _, name := range []string{"Route", "From", "To", "Call-ID"} {
		m.Add(name, tx.request.Lines(name)...)
	}
	m.Add("CSeq", fmt.Sprint(tx.request.Seq(), " ", method))
	return m
}

// Ack acknowledges the 2xx that this INVITE got in dialog d, now and whenever it is repeated.
func (tx *Tx) Ack(d *Dialog, o Options) error {
	p := tx.phone
	p.mu.Lock()
	defer p.mu.Unlock()
	m := d.request("ACK")
	m.Set("CSeq", fmt.Sprint(tx.request.Seq(), " ACK"))
	for _, name := range []string{"Authorization", "Proxy-Authorization"} {
		m.Add(name, tx.request.Lines(name)...)
	}
	d.media.attach(m, d.media.late, o.SDP, d.media.late != nil && !d.media.lateIsMine)
	o.apply(m)
	d.observe(tx, m, true)
	tx.acks[d.remoteTag] = m.String()
	return p.transmit(nil, tx.acks[d.remoteTag], false)
}

// Respond answers a received request.
func (tx *Tx) Respond(status int, o Options) error {
	return locked(tx.phone, func() error { return tx.respond(status, o) })
}

func (tx *Tx) respond(status int, o Options) error {
	p, request := tx.phone, tx.request
	if tx.flow == nil {
		return errors.New("only a received request can be answered")
	}
	m := tx.response(status, o)
	d := tx.dialog
	if tag := m.Tag("To"); tx.initial && tag != "" && tag != d.localTag {
		if d = p.find(d.callID, tag, d.remoteTag); d == nil {
			d = tx.dialog.fork(tag, tx.dialog.remoteTag, request)
		}
		tx.dialog = d
	}
	d.observe(tx, m, true)
	if status < 300 {
		d.offerContact(m, status >= 200 && (request.Method == "INVITE" || request.Method == "UPDATE"))
	}
	if status/100 == 2 {
		d.refreshTarget(request)
	}
	if tx.initial && status >= 200 {
		d.confirmed = status < 300 && MakesDialog(request.Method)
		d.endUnanswered()
	}
	text := m.String()
	tx.text = text
	if rseq, err := strconv.Atoi(m.Get("RSeq")); err == nil && status < 200 {
		tx.rseq = rseq
		tx.repeat(text, timeout, func() bool { return tx.status >= 200 || tx.pracked >= rseq })
	}
	if status >= 200 {
		tx.finish(status)
		if request.Method == "INVITE" {
			p.unacked[tx], tx.acked = struct{}{}, false
			// A 2xx is repeated over any transport, since a later hop may be UDP (RFC 3261 section 13.3.1.4).
			if status < 300 || tx.flow.transport == "udp" {
				tx.repeat(text, t2, func() bool { return tx.acked })
			}
		}
	}
	return p.transmit(tx.flow, text, false)
}

func (tx *Tx) response(status int, o Options) *wire.Message {
	d, request := tx.dialog, tx.request
	m := &wire.Message{Status: status}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		m.Add(name, request.Lines(name)...)
	}
	if request.Tag("To") == "" && status > 100 {
		m.Set("To", wire.WithParam(request.Get("To"), "tag", d.localTag))
	}
	if status > 100 && status < 300 && carriesContact(request.Method) {
		m.Add("Record-Route", request.Lines("Record-Route")...)
		m.Add("Contact", d.phone.dialogContact())
		if request.Method == "INVITE" {
			d.phone.advertise(m)
		}
	}
	if status/100 == 2 && request.Method == "SUBSCRIBE" {
		m.Add("Expires", request.Lines("Expires")...)
	}
	if o.Reliable {
		m.Add("Require", "100rel")
		m.Add("RSeq", strconv.Itoa(tx.rseq+1))
	}
	due := status/100 == 2 && d.media.settled != tx && (tx.offer != nil || request.Method == "INVITE")
	d.media.attach(m, tx.offer, o.SDP, due)
	o.apply(m)
	return m
}
