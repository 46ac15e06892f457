package scripted

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/icholy/digest"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// The timers of RFC 3261 section 17.
const (
	t1      = 500 * time.Millisecond
	t2      = 4 * time.Second
	timeout = 64 * t1
)

// Tx is a request, sent or received, with its responses. A challenged request and its second try are one Tx.
type Tx struct {
	phone   *Phone
	dialog  *Dialog
	request *wire.Message
	flow    *flow  // nil for a request that was sent
	text    string // the request, or the last response to a received one
	initial bool
	raw     bool
	noAuth  bool
	tries   int

	status int
	done   chan struct{}
	offer  *Session
	// seen holds the responses so far, by branch, and acks the ACK for each To tag.
	seen          map[string]bool
	acks          map[string]string
	tried         map[string]*wire.Message // each try's request, by branch
	acked         bool
	rseq, pracked int

	// Cancels is the request that a received CANCEL is for, or nil.
	Cancels *Tx
}

// Request returns the request as it last went over the wire. It must not be changed.
func (tx *Tx) Request() *wire.Message {
	return locked(tx.phone, func() *wire.Message { return tx.request })
}

// Dialog returns the request's dialog.
func (tx *Tx) Dialog() *Dialog { return locked(tx.phone, func() *Dialog { return tx.dialog }) }

// Status returns the final status if there is one. Before that it is below 200.
func (tx *Tx) Status() int { return locked(tx.phone, func() int { return tx.status }) }

// Transport returns the transport that a received request came over.
func (tx *Tx) Transport() string {
	tx.phone.mu.Lock()
	defer tx.phone.mu.Unlock()
	if tx.flow == nil {
		return tx.phone.cfg.Transport
	}
	return tx.flow.transport
}

// Wait returns the final status.
func (tx *Tx) Wait(ctx context.Context) (int, error) {
	select {
	case <-tx.done:
		return tx.Status(), nil
	case <-ctx.Done():
		return 0, fmt.Errorf("no final response: %w", ctx.Err())
	}
}

// Again retransmits a sent request, or the last response to a received one.
func (tx *Tx) Again() error {
	return locked(tx.phone, func() error { return tx.phone.transmit(tx.flow, tx.text, true) })
}

func key(m *wire.Message) string {
	_, method := m.CSeq()
	return m.Branch() + " " + method
}

// track enters a request that is about to be sent in the phone's books.
func (p *Phone) track(tx *Tx, text string) {
	m, d := tx.request, tx.dialog
	if tx.phone == nil {
		tx.phone, tx.done = p, make(chan struct{})
		tx.seen, tx.acks, tx.tried = map[string]bool{}, map[string]string{}, map[string]*wire.Message{}
	}
	tx.text, tx.status, tx.tried[m.Branch()], p.clients[key(m)] = text, 0, m, tx
	d.localSeq = max(d.localSeq, m.Seq())
	if m.Method == "INVITE" {
		d.inviting = tx
	}
	if m.Method == "REFER" {
		d.refers = append(d.refers, m.Seq())
	}
	if m.Method != "REGISTER" {
		d.offerContact(m, false)
	}
	d.observe(tx, m, true)
}

func (p *Phone) begin(tx *Tx, text string) (*Tx, error) {
	p.track(tx, text)
	m := tx.request
	over := func() bool { return tx.request != m || tx.status >= 200 || (tx.status > 0 && m.Method == "INVITE") }
	if p.cfg.Transport == "udp" {
		longest := t2
		if m.Method == "INVITE" {
			longest = timeout
		}
		tx.repeat(text, longest, over)
	}
	time.AfterFunc(timeout, func() {
		p.deliver(locked(p, func() *Received {
			if p.closed || over() {
				return nil
			}
			tx.conclude(tx.dialog, 408)
			made := &wire.Message{Status: 408, Headers: []wire.Header{{Name: "CSeq", Value: m.Get("CSeq")}}}
			return &Received{Message: made, Tx: tx, Dialog: tx.dialog, Timeout: true}
		}))
	})
	return tx, p.transmit(nil, text, false)
}

// repeat retransmits at doubling intervals until over says so, or 64*T1 has passed.
func (tx *Tx) repeat(text string, longest time.Duration, over func() bool) {
	p, end := tx.phone, time.Now().Add(timeout)
	var again func(time.Duration)
	again = func(interval time.Duration) {
		p.after(interval, func() {
			if !over() && time.Now().Before(end) {
				_ = p.transmit(tx.flow, text, true) // a loss like any other
				again(min(2*interval, longest))
			}
		})
	}
	again(t1)
}

// conclude applies a final status to a request that was sent.
func (tx *Tx) conclude(d *Dialog, status int) {
	if tx.initial {
		if status < 300 && MakesDialog(tx.request.Method) {
			d.confirmed = true
		} else {
			d.endUnanswered()
		}
	}
	if tx.request.Method == "BYE" || status < 300 {
		if status != 401 && status != 403 && status != 407 {
			d.noteEnd(tx.request)
		}
	}
	tx.finish(status)
}

func (tx *Tx) finish(status int) {
	first := tx.status < 200
	if first || status < 300 {
		tx.status = status
	}
	if !first {
		return
	}
	close(tx.done)
	p := tx.phone
	if p.cfg.Record {
		return
	}
	p.after(timeout+t2, func() {
		if tx.flow != nil {
			delete(p.servers, key(tx.request))
			if _, waiting := p.unacked[tx]; waiting {
				p.faults = p.appendFault(p.faults, tx.ackFault())
				delete(p.unacked, tx)
			}
		}
		for _, m := range tx.tried {
			delete(p.clients, key(m))
		}
		if tx.initial {
			tx.dialog.endUnanswered()
		}
	})
}

// authorize sends the request again with credentials, and reports whether it did.
func (tx *Tx) authorize(response *wire.Message) bool {
	p := tx.phone
	ask, answer := "WWW-Authenticate", "Authorization"
	if response.Status == 407 {
		ask, answer = "Proxy-Authenticate", "Proxy-Authorization"
	}
	if (response.Status != 401 && response.Status != 407) || p.cfg.Password == "" || tx.noAuth || tx.tries >= 3 {
		return false
	}
	for _, line := range response.Lines(ask) {
		challenge, err := digest.ParseChallenge(line)
		if err != nil || (p.cfg.Digest != "" && !strings.EqualFold(challenge.Algorithm, p.cfg.Digest)) {
			continue
		}
		if tx.request.Get(answer) != "" && !challenge.Stale {
			return false
		}
		m := tx.request.Clone()
		credentials, err := digest.Digest(challenge, digest.Options{Method: m.Method, URI: m.URI, Username: p.cfg.User, Password: p.cfg.Password, Count: 1})
		if err != nil {
			continue
		}
		m.Set(answer, credentials.String())
		m.Set("Via", p.via())
		m.Set("CSeq", fmt.Sprint(tx.dialog.localSeq+1, " ", m.Method))
		tx.request = m
		tx.tries++
		_, err = p.begin(tx, m.String())
		return err == nil
	}
	return false
}
