// Package act carries out the verbs of call control, whichever door they came by.
// Each is first checked against the log's state, and then built from the edge's
// commands, with ids that follow from the request.
package act

import (
	"cmp"
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/start"
	"github.com/baton-sip/baton/services/transfers/internal/temporal"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
)

// Actor is safe for concurrent use.
type Actor struct {
	Config   *config.Live
	NATS     *nats.Conn
	Temporal *temporal.Client
	Starter  *start.Starter
}

// Request is a verb with the legs that it names.
type Request struct {
	verb.Verb
	Asked *audit.Asked
	// Leg is missing for a verb that places a call, and Other is set only to join two calls.
	Leg, Other Leg
	// Phone is the URI to ring for a verb that places a call, and Controller the account that rings it.
	Phone      string
	AutoAnswer bool
	Controller config.Account
	// As is the account whose rights decide what may be dialled. It is empty for the API's call.
	As config.Account
}

// Deed does a verb that has passed its checks, and returns its status.
type Deed func(context.Context) (status int, err error)

// The statuses of a deed that is not refused.
const (
	Done = 200
	// Started means that a transfer has begun, which reports to the referrer and has events of its own.
	Started = 202
	// Pending means that a workflow will tell the result.
	Pending = 100
)

// Plan returns how to do a verb, or the refusal that the state of its call calls for.
func (a *Actor) Plan(ctx context.Context, r *Request) (Deed, error) {
	switch r.Name {
	case verb.Call, verb.CallFocus:
		return a.call(ctx, r)
	case verb.Clear, verb.Deflect:
		return a.clear(r)
	case verb.Answer:
		return a.answer(r)
	case verb.Hold, verb.Retrieve:
		return a.hold(r)
	case verb.DTMF:
		return a.dtmf(r)
	case verb.Transfer:
		return a.transfer(ctx, r)
	case verb.Conference:
		return a.conference(ctx, r)
	case verb.Separate:
		return a.separate(ctx, r)
	case verb.Unsubscribe:
		return a.unsubscribe(ctx, r)
	}
	return nil, verb.Refuse(verb.Unsupported, "there is no verb %q", r.Name)
}

// Dialogs returns the client for call state.
func (a *Actor) Dialogs() query.Client { return query.Client{NATS: a.NATS} }

// send sends a command, and turns any result but success into a refusal.
func (a *Actor) send(ctx context.Context, c command.Command) (command.Result, error) {
	result, err := command.Do(ctx, a.NATS, c)
	if err != nil {
		return result, verb.Refuse(verb.Unavailable, "the edge did not answer: %v", err)
	}
	return result, refusalIn(result)
}

func refusalIn(result command.Result) error {
	if result.OK() {
		return nil
	}
	return verb.Refuse(result.Status, "%s", cmp.Or(result.Reason, "the other end answered "+sipmsg.StatusText(result.Status)))
}

// patience is how long a phone gets to do what it was asked.
const patience = 10 * time.Second

// await looks at a leg until check says that it is over, or has an error. late is the reason if that takes too long.
func (a *Actor) await(ctx context.Context, l Leg, late string, check func(Leg) (bool, error)) error {
	deadline := time.Now().Add(patience)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		now, err := a.Leg(ctx, l.ID)
		if err != nil {
			return err
		} else if over, err := check(now); over || err != nil {
			return err
		} else if time.Now().After(deadline) {
			return verb.Refuse(408, "%s", late)
		} else if !bus.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}
