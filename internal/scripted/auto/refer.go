package auto

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Referral is a REFER that a phone sent, with what it was told.
type Referral struct {
	call     *Call
	refer    *scripted.Tx
	statuses []int
	result   int
	done     chan struct{}
}

// Refer asks the other side to call uri. The phone hangs up when it is told of success, unless it has Stay.
func (c *Call) Refer(uri string) *Referral {
	p := c.phone
	p.mu.Lock()
	defer p.mu.Unlock()
	tx, _ := c.dialog.Send("REFER", scripted.Options{Headers: []wire.Header{ // a failed send ends as a 408
		{Name: "Refer-To", Value: "<" + uri + ">"}, {Name: "Referred-By", Value: "<" + p.AOR() + ">"},
	}})
	f := &Referral{call: c, refer: tx, done: make(chan struct{})}
	c.referrals = append(c.referrals, f)
	p.responses[tx] = func(r *scripted.Received) {
		if r.Status >= 200 {
			delete(p.responses, tx)
		}
		if r.Status >= 300 {
			f.finish(r.Status)
		}
	}
	return f
}

// ReferTo asks the other side to take this phone's place in another of its calls: an attended transfer.
func (c *Call) ReferTo(other *Call) *Referral {
	s := other.State()
	return c.Refer(s.Target + "?Replaces=" + wire.Escape(s.Replaces()))
}

// Wait returns the result: the status that refused the REFER, or else that of the last
// NOTIFY. It is below 200 if the subscription ended without a final one.
func (f *Referral) Wait(ctx context.Context) (int, error) {
	select {
	case <-f.done:
		return f.result, nil
	case <-ctx.Done():
		return 0, fmt.Errorf("%s's REFER has no result after the NOTIFYs %v: %w", f.call.phone.Name(), f.Statuses(), ctx.Err())
	}
}

// Statuses returns the status in each NOTIFY so far.
func (f *Referral) Statuses() []int {
	return locked(f.call.phone, func() []int { return slices.Clone(f.statuses) })
}

func (f *Referral) finished() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

func (f *Referral) finish(status int) {
	if !f.finished() {
		f.result = status
		close(f.done)
	}
}

func (c *Call) onNotify(r *scripted.Received) {
	if !strings.EqualFold(wire.Bare(r.Get("Event")), "refer") {
		respond(r.Tx, 489)
		return
	}
	id := wire.Param(r.Get("Event"), "id")
	i := slices.IndexFunc(c.referrals, func(f *Referral) bool {
		return id == fmt.Sprint(f.refer.Request().Seq()) || (id == "" && !f.finished())
	})
	if i < 0 {
		respond(r.Tx, 481)
		return
	}
	respond(r.Tx, 200)
	f, status := c.referrals[i], r.Fragment()
	f.statuses = append(f.statuses, status)
	if status >= 200 || strings.EqualFold(wire.Bare(r.Get("Subscription-State")), "terminated") {
		f.finish(status)
	}
	if status/100 == 2 && !c.phone.cfg.Stay {
		c.hangUp("local")
	}
}

func (c *Call) onRefer(r *scripted.Received) {
	p, mode := c.phone, c.phone.cfg.Refer
	c.report.Refers = append(c.report.Refers, r.Get("Refer-To"))
	uri, headers, err := scripted.Referred(r.Message)
	switch {
	case mode == Unsupported:
		respond(r.Tx, 501)
		return
	case err != nil:
		respond(r.Tx, 400)
		return
	}
	respond(r.Tx, 202)
	if mode == Ignore {
		return
	}
	n := &notifier{phone: p, dialog: r.Dialog, id: r.Seq(), over: mode == FollowSilently}
	n.tell(100)
	p.dial(uri, headers).progress = n.tell
}

// A notifier reports on a referred call, with one NOTIFY in flight.
type notifier struct {
	phone      *Phone
	dialog     *scripted.Dialog
	id         uint32
	busy, over bool
	next       int
}

func (n *notifier) tell(status int) {
	if n.next = status; n.busy || n.over {
		return
	}
	n.busy, n.next = true, 0
	n.phone.send(n.dialog, "NOTIFY", scripted.Options{Fragment: status, ReferID: n.id}, func(answer int) {
		n.busy, n.over = false, status >= 200 || answer == 481
		if n.next != 0 {
			n.tell(n.next)
		}
	})
}
