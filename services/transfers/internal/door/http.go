package door

import (
	"context"
	"net/http"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/act"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/bridge"
	"github.com/baton-sip/baton/services/transfers/internal/start"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
)

// ActOnLeg serves control.ActOnLeg.
func (d *Door) ActOnLeg(ctx context.Context, req control.Act) (schemas.Call, error) {
	r := &act.Request{Verb: verb.Verb{Name: req.Verb}, Asked: audit.New(req.Key, req.Verb, req.By, verb.ViaHTTP)}
	return d.serve(ctx, r, d.readAct(ctx, req, r))
}

func (d *Door) readAct(ctx context.Context, req control.Act, r *act.Request) (err error) {
	if r.Leg, err = d.Leg(ctx, req.Leg); err != nil {
		return err
	}
	switch about(r.Asked, r.Leg); req.Verb {
	case verb.Answer, verb.Clear, verb.Hold, verb.Retrieve, verb.Separate:
		return nil
	case verb.Deflect:
		r.To, err = verb.Target(req.To)
		return verb.InField("to", err)
	case verb.DTMF:
		r.Digits, err = verb.Digits(req.Digits)
		return verb.InField("digits", err)
	case verb.Conference:
		if req.With != "" {
			r.Other, err = d.Leg(ctx, req.With)
		}
		return verb.InField("with", err)
	}
	return verb.Refuse(verb.Unsupported, "a leg has no verb %q", req.Verb)
}

// MakeCall serves control.MakeCall.
func (d *Door) MakeCall(ctx context.Context, req control.Call) (_ schemas.Call, err error) {
	r := &act.Request{Verb: verb.Verb{Name: verb.Call}, Asked: audit.New(req.Key, verb.Call, req.By, verb.ViaHTTP), Controller: command.Operator}
	if r.Phone, err = verb.Target(req.From); err != nil {
		return d.serve(ctx, r, verb.InField("from", err))
	}
	r.To, err = verb.Target(req.To)
	return d.serve(ctx, r, verb.InField("to", err))
}

// serve does a request unless reading it gave an error, and returns its call.
func (d *Door) serve(ctx context.Context, r *act.Request, err error) (schemas.Call, error) {
	var (
		deed   act.Deed
		status int
	)
	if err == nil {
		deed, err = d.Plan(ctx, r)
	}
	if err == nil {
		status, err = do(ctx, deed)
	}
	if d.tell(ctx, *r.Asked, status, err); err != nil {
		return schemas.Call{}, problem(verb.RefusalOf(err))
	}
	return d.Dialogs().Call(ctx, r.Asked.Call)
}

// problem gives a refusal its HTTP status. What a phone or the focus refused is a bad gateway.
func problem(r *verb.Refusal) error {
	code := http.StatusBadGateway
	switch r.Status {
	case verb.Malformed, 404, 416:
		code = http.StatusUnprocessableEntity
	case verb.Forbidden:
		code = http.StatusForbidden
	case verb.NoDialog:
		code = http.StatusNotFound
	case verb.WrongState, verb.Busy, 480, 487:
		code = http.StatusConflict
	case 408:
		code = http.StatusGatewayTimeout
	case verb.Unavailable:
		code = http.StatusServiceUnavailable
	}
	return &bus.Error{Code: code, Field: r.Field, Message: r.Why}
}

// StartTransfer serves control.StartTransfer.
func (d *Door) StartTransfer(ctx context.Context, req control.Transfer) (record schemas.Transfer, err error) {
	asked, as := audit.New(req.Key, verb.Transfer, req.By, verb.ViaHTTP), command.Operator
	l, err := d.Leg(ctx, req.Leg)
	if err == nil {
		about(asked, l)
		as = bridge.RightsOf(l.Account)
	}
	if err == nil || verb.RefusalOf(err).Status == verb.NoDialog { // a repeat may outlive its leg
		record, err = d.Starter.Start(ctx, start.Request{Transfer: req, Origin: schemas.FromAPI, As: as})
	}
	if err == nil && asked.Call == "" {
		asked.Party, asked.Leg, asked.Call = record.Transferor, record.Leg, ident.CallOf(record.Leg)
	}
	d.tell(ctx, *asked, act.Started, act.AsRefusal(err))
	return record, err
}

// SteerTransfer serves control.SteerTransfer.
func (d *Door) SteerTransfer(ctx context.Context, req control.Steer) (schemas.Transfer, error) {
	record, err := d.Starter.Steer(ctx, req)
	asked := audit.New(req.Key, req.Verb, req.By, verb.ViaHTTP)
	asked.Party, asked.Leg, asked.Call = record.Transferor, record.Leg, ident.CallOf(record.Leg)
	d.tell(ctx, *asked, act.Done, act.AsRefusal(err))
	return record, err
}
