package auto

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

// linger is how long an ended call still takes the NOTIFYs of its REFERs.
const linger = 4 * time.Minute

// Call is one call, made or received.
type Call struct {
	phone    *Phone
	dialog   *scripted.Dialog
	invite   *scripted.Tx
	outgoing bool

	report         Report
	settled, ended chan struct{}
	proceeding     bool // a CANCEL may be sent
	abandoned      bool
	progress       func(status int)
	referrals      []*Referral
}

// Report is what a phone saw of a call.
type Report struct {
	scripted.State
	// Invite is the request that began the call.
	Invite *wire.Message
	// Status is the final response to it, or 0 while it rings.
	Status int
	// EndedBy is "local", "remote" or "replaced", and empty while the call lasts.
	EndedBy                        string
	StartedAt, AnsweredAt, EndedAt time.Time
	// Refers holds the Refer-To of each REFER received.
	Refers []string
}

// Report returns the call as it is now.
func (c *Call) Report() Report {
	return locked(c.phone, func() Report {
		r := c.report
		r.State, r.Invite, r.Refers = c.dialog.State(), c.invite.Request(), slices.Clone(r.Refers)
		return r
	})
}

// State returns the call's dialog as it is now.
func (c *Call) State() scripted.State {
	return locked(c.phone, func() scripted.State { return c.dialog.State() })
}

// OnHold reports whether the call is answered, and audio would not flow both ways.
func (c *Call) OnHold() bool {
	s := c.State()
	return s.Confirmed && !s.Ended && (!s.Sending() || !s.Receiving())
}

// TalksTo reports whether audio would flow both ways between two phones' calls.
func (c *Call) TalksTo(other *Call) bool {
	mine, theirs := c.State(), other.State()
	return mine.Hears(theirs) && theirs.Hears(mine)
}

// Ended is closed when the call has ended.
func (c *Call) Ended() <-chan struct{} { return c.ended }

// Wait waits for the call to be answered. A refusal is a *StatusError.
func (c *Call) Wait(ctx context.Context) error {
	what := c.phone.Name() + "'s call"
	select {
	case <-c.settled:
	case <-ctx.Done():
		return fmt.Errorf("%s was not answered: %w", what, ctx.Err())
	}
	if status := locked(c.phone, func() int { return c.report.Status }); status >= 300 {
		return &StatusError{what, status}
	}
	return nil
}

func (p *Phone) newCall(invite *scripted.Tx, outgoing bool) *Call {
	c := &Call{
		phone: p, dialog: invite.Dialog(), invite: invite, outgoing: outgoing,
		report: Report{StartedAt: time.Now()}, settled: make(chan struct{}), ended: make(chan struct{}),
	}
	p.calls[c.dialog.Root()] = c
	if !p.cfg.Forget {
		p.history = append(p.history, c)
	}
	return c
}

func (c *Call) settle(status int) {
	if c.report.Status != 0 {
		return
	}
	if c.report.Status = status; status < 300 {
		c.report.AnsweredAt = time.Now()
	}
	close(c.settled)
}

func (c *Call) end(by string) {
	if c.report.EndedBy != "" {
		return
	}
	c.report.EndedBy, c.report.EndedAt = by, time.Now()
	close(c.ended)
	wait := 40 * time.Second // longer than a transaction
	if len(c.referrals) > 0 {
		wait = linger
	}
	c.phone.after(wait, func() {
		delete(c.phone.calls, c.dialog.Root())
		delete(c.phone.responses, c.invite)
	})
}

// Dial starts a call and returns at once.
func (p *Phone) Dial(uri string, headers ...wire.Header) *Call {
	return locked(p, func() *Call { return p.dial(uri, headers) })
}

// Call dials and waits for the answer.
func (p *Phone) Call(ctx context.Context, uri string, headers ...wire.Header) (*Call, error) {
	c := p.Dial(uri, headers...)
	return c, c.Wait(ctx)
}

func (p *Phone) dial(uri string, headers []wire.Header) *Call {
	tx, _ := p.Start("INVITE", uri, scripted.Options{Headers: headers}) // a failed send ends as a 408
	c := p.newCall(tx, true)
	p.responses[tx] = c.onResponse
	return c
}

func (c *Call) onResponse(r *scripted.Received) {
	first := c.report.Status == 0
	switch {
	case r.Status < 200:
		if c.abandoned && !c.proceeding {
			_, _ = c.invite.Cancel(scripted.Options{}) // retransmitted if lost
		}
		if c.proceeding = true; r.Get("RSeq") != "" {
			c.phone.send(r.Dialog, "PRACK", scripted.Options{}, nil)
		}
	case r.Status < 300:
		_ = r.Tx.Ack(r.Dialog, scripted.Options{}) // repeated whenever the 2xx is
		if first {
			c.dialog = r.Dialog
			c.settle(r.Status)
		}
		if !first || c.abandoned {
			c.phone.send(r.Dialog, "BYE", scripted.Options{}, nil)
		}
	default:
		c.settle(r.Status)
		c.end("remote")
	}
	if first && c.progress != nil && r.Status > 100 {
		c.progress(r.Status)
	}
}

// Answer answers a ringing call. It does nothing to any other.
func (c *Call) Answer() { c.Refuse(200) }

// Refuse gives a ringing call this final status. It does nothing to any other.
func (c *Call) Refuse(status int) {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	c.conclude(status, "local")
}

func (c *Call) conclude(status int, by string) {
	if c.outgoing || c.report.Status != 0 {
		return
	}
	respond(c.invite, status)
	if c.settle(status); status >= 300 {
		c.end(by)
	} else if after := c.phone.cfg.HangUpAfter; after > 0 {
		c.phone.after(after, func() { c.hangUp("local") })
	}
}

// HangUp ends the call in whatever state it is, and waits for the response to a BYE.
func (c *Call) HangUp(ctx context.Context) error {
	return succeed(ctx, c.phone.Name()+"'s BYE", locked(c.phone, func() chan int { return c.hangUp("local") }))
}

func (c *Call) hangUp(by string) chan int {
	result := make(chan int, 1)
	switch {
	case c.report.EndedBy != "":
		result <- 200
	case c.report.Status != 0:
		c.phone.send(c.dialog, "BYE", scripted.Options{}, func(status int) { result <- status })
	default:
		c.conclude(603, by)
		if c.abandoned = true; c.outgoing && c.proceeding {
			_, _ = c.invite.Cancel(scripted.Options{}) // retransmitted if lost
		}
		result <- 200
	}
	c.end(by)
	return result
}

// Hold puts the other side on hold.
func (c *Call) Hold(ctx context.Context) error { return c.offer(ctx, "sendonly") }

// Retrieve takes the other side off hold.
func (c *Call) Retrieve(ctx context.Context) error { return c.offer(ctx, "sendrecv") }

func (c *Call) offer(ctx context.Context, direction string) error {
	p, result := c.phone, make(chan int, 1)
	var try func()
	try = func() {
		if c.report.EndedBy != "" {
			result <- 481
			return
		}
		p.send(c.dialog, "INVITE", scripted.Options{SDP: direction}, func(status int) {
			switch {
			case status != 491 || ctx.Err() != nil:
				result <- status
			case c.outgoing: // RFC 3261 section 14.1
				p.after(2100*time.Millisecond+rand.N(1900*time.Millisecond), try)
			default:
				p.after(rand.N(2*time.Second), try)
			}
		})
	}
	p.mu.Lock()
	try()
	p.mu.Unlock()
	return succeed(ctx, p.Name()+"'s re-INVITE", result)
}
