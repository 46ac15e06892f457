package demo

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
)

// patience bounds each thing that the phones and Baton do by themselves.
const patience = 30 * time.Second

// office is the phones of the stuck transfer. Their names leave alice, bob and carol free for real phones.
type office struct{ caller, reception, sales *auto.Phone }

// stay leaves a stuck transfer for a person to deal with, and serves until ctx ends.
func (d *demo) stay(ctx context.Context) error {
	var o office
	for name, phone := range map[string]**auto.Phone{"caller": &o.caller, "reception": &o.reception, "sales": &o.sales} {
		p, err := d.phone(ctx, name)
		if err != nil {
			return interrupted(ctx, err)
		}
		defer p.Close()
		*phone = p
	}
	d.say("\n%d. A transfer for you to rescue\n\nReception transfers a caller to sales. The caller's phone accepts the REFER, and goes silent.\n", len(acts)+1)
	id, err := d.strand(ctx, o)
	if err != nil {
		return interrupted(ctx, err)
	}
	c := d.system.Config()
	d.say("\nThe transfer is stuck, and the caller is on hold. Find it in the console, see what it waits for, and cancel it.\n\n")
	d.say("  Console and API   %s\n  Temporal UI       %s\n  SIP               %s (udp, tcp)\n\n", d.system.URL(), c.Temporal.UI, d.sip())
	d.say("From a shell: baton cancel %s --api %s\nPress Ctrl-C to stop.\n", id, d.system.URL())

	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	watching.Go(func() { d.tellEnding(ctx, o, id) })
	return d.system.Wait(ctx)
}

func (d *demo) phone(ctx context.Context, name string) (*auto.Phone, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return auto.Open(ctx, auto.Config{Config: scripted.Config{Name: name, User: name, Server: d.sip(), Domain: d.sip()}, Refresh: 10 * time.Minute})
}

// strand returns the id of a transfer once it is stuck.
func (d *demo) strand(ctx context.Context, o office) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	o.caller.Behave(auto.Behaviour{Refer: auto.Ignore})
	call, err := o.caller.Call(ctx, o.reception.AOR())
	if err != nil {
		return "", err
	}
	request := schemas.TransferRequest{To: o.sales.AOR()}
	if !until(ctx, func() bool { request.Leg = d.answeredLeg(ctx, call.State().CallID); return request.Leg != "" }) {
		return "", errors.New("the API does not show the caller's call as answered")
	}
	var t schemas.Transfer
	if err := d.api.post(ctx, "/v1/transfers", request, &t); err != nil {
		return "", err
	}
	// A running transfer keeps its settings, so later ones can have the defaults.
	if err := os.WriteFile(d.config, []byte(calm), 0o600); err != nil {
		return "", err
	}
	if !until(ctx, func() bool { return d.api.get(ctx, "/v1/transfers/"+t.ID, &t) == nil && t.Stuck }) {
		return "", fmt.Errorf("transfer %s is %s, and did not get stuck", t.ID, t.State)
	}
	o.caller.Behave(auto.Behaviour{}) // so that a retry works
	return t.ID, nil
}

func (d *demo) answeredLeg(ctx context.Context, callID string) string {
	var page struct{ Calls []schemas.Call }
	if d.api.get(ctx, "/v1/calls?state=answered&call_id="+url.QueryEscape(callID), &page) != nil || len(page.Calls) == 0 {
		return ""
	}
	for _, l := range page.Calls[0].Legs {
		if l.Direction == schemas.Recipient {
			return l.ID
		}
	}
	return ""
}

// tellEnding waits for the transfer to end, and says whom the caller's phone is then connected to.
func (d *demo) tellEnding(ctx context.Context, o office, id string) {
	var t schemas.Transfer
	if !until(ctx, func() bool { return d.api.get(ctx, "/v1/transfers/"+id, &t) == nil && t.State.Ended() }) {
		return
	}
	var news string
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if !until(ctx, func() bool {
		switch {
		case o.caller.TalksTo(o.reception):
			news = "The caller is back on the line with reception."
		case o.caller.TalksTo(o.sales):
			news = "The caller is talking to sales."
		case o.caller.Idle():
			news = "The caller's call is over."
		}
		return news != ""
	}) {
		news = "The caller is not talking to reception or sales."
	}
	d.say("\nTransfer %s: %s. %s\n", id, t.State, news)
}

// until reports whether done came true before ctx ended.
func until(ctx context.Context, done func() bool) bool {
	for !done() {
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return false
		}
	}
	return true
}
