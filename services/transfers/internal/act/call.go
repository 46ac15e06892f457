package act

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/bridge"
	"github.com/baton-sip/baton/services/transfers/internal/start"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
)

var errNoFocus = verb.Refuse(verb.Unsupported, "conferences need a focus: set conference.factory")

// needTemporal asks afresh, so that no phone is disturbed for work that cannot start.
func (a *Actor) needTemporal(ctx context.Context) error {
	if a.Temporal.Check(ctx) != nil {
		return verb.Refuse(verb.Unavailable, "Temporal cannot be reached, and this verb needs it")
	}
	return nil
}

// launch starts a workflow. One that has been started before counts as started.
func (a *Actor) launch(ctx context.Context, id, name string, input any) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := a.Temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: id, TaskQueue: a.Temporal.Config.TaskQueue, EnableEagerStart: true,
		WorkflowIDReusePolicy: enums.WORKFLOW_ID_REUSE_POLICY_REJECT_DUPLICATE,
		// How long a task stays with a worker that has died.
		WorkflowTaskTimeout: 6 * time.Second,
	}, name, input)
	if _, started := errors.AsType[*serviceerror.WorkflowExecutionAlreadyStarted](err); err != nil && !started {
		return verb.Refuse(verb.Unavailable, "Temporal did not take the work: %v", err)
	}
	return nil
}

// call rings the first party itself, so that one who cannot be rung is refused at once, and leaves the rest to a workflow.
func (a *Actor) call(ctx context.Context, r *Request) (Deed, error) {
	cfg := a.Config.Get()
	order := bridge.Call{From: r.Phone, To: r.To, As: r.As, Ring: cfg.Transfers.Ring}
	first := command.Dial{To: r.Phone, As: r.Controller, AutoAnswer: r.AutoAnswer, Ring: order.Ring}
	if r.Name == verb.CallFocus {
		if cfg.Conference.Factory == "" {
			return nil, errNoFocus
		}
		order.From, order.To, order.As, order.FromFocus = cfg.Conference.Factory, r.Phone, r.Controller, true
		first.To, first.As, first.AutoAnswer = order.From, command.Operator, false
	}
	first.From = sipmsg.Address{URI: sipmsg.AOR(order.To)}.String()
	return func(ctx context.Context) (int, error) {
		id := bridge.CallID(r.Asked)
		first.Until = bridge.CallLease(time.Now(), order.Ring)
		placed, err := a.send(ctx, command.Command{ID: id + "/first", Transfer: id, Dial: &first})
		if err != nil {
			return 0, verb.InField("from", err)
		}
		r.Asked.Call, r.Asked.CallID = placed.Call, placed.CallID
		order.Asked, order.First = *r.Asked, bridge.Placed(placed)
		if err := a.launch(ctx, id, bridge.CallName, order); err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), command.Patience)
			defer cancel()
			_, _ = a.send(ctx, command.Command{ID: id + "/abandon", Leg: order.First.Ref, Clear: &command.Clear{Call: placed.Call}}) // or else its lease ends it
			return 0, err
		}
		return Pending, nil
	}, a.needTemporal(ctx)
}

// transfer starts a blind transfer, or an attended one if the target embeds Replaces.
func (a *Actor) transfer(ctx context.Context, r *Request) (Deed, error) {
	if err := r.Leg.free(); err != nil {
		return nil, err
	}
	return func(ctx context.Context) (int, error) {
		_, err := a.Starter.Start(ctx, start.Request{
			Transfer: control.Transfer{
				Caller:          control.Caller{Key: r.Asked.ID, By: r.Asked.By},
				TransferRequest: schemas.TransferRequest{Leg: r.Leg.ID, To: r.To},
			},
			Origin: schemas.FromController, As: r.As, Referrer: r.Asked.Referrer,
		})
		return Started, AsRefusal(err)
	}, a.needTemporal(ctx)
}

// AsRefusal gives a refusal that has an HTTP status the SIP code that means the same.
func AsRefusal(err error) error {
	refusal, ok := errors.AsType[*bus.Error](err)
	if !ok {
		return err
	}
	status := verb.Unavailable
	switch refusal.Code {
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		status = verb.Malformed
	case http.StatusForbidden:
		status = verb.Forbidden
	case http.StatusNotFound:
		status = verb.NoDialog
	case http.StatusConflict:
		status = verb.WrongState
	}
	return &verb.Refusal{Status: status, Field: refusal.Field, Why: refusal.Message}
}
