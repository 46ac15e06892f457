package routes

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/danielgtaylor/huma/v2"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/api/internal/once"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

// Repeatable is embedded in the input of every POST.
type Repeatable struct {
	Key string `header:"Idempotency-Key" maxLength:"255" doc:"For 24 hours, a repeat with the same key gives the first result and does nothing more"`
}

type creation[B any] struct {
	Repeatable
	Body B
}

// verbInput is the input of a verb on a leg or a transfer. Its body is optional if B is a pointer.
type verbInput[B any] struct {
	Repeatable
	ID   string `path:"id" maxLength:"128"`
	Body B
}

type created[T any] struct {
	Location string `header:"Location"`
	Body     T
}

type (
	noArguments struct{}
	callRequest struct {
		From string `json:"from" minLength:"1" doc:"The party to ring first"`
		To   string `json:"to" minLength:"1" doc:"The party to connect it to"`
	}
	deflectRequest struct {
		To string `json:"to" minLength:"1" doc:"Where to send the ringing call"`
	}
	dtmfRequest struct {
		Digits string `json:"digits" pattern:"^[0-9A-Da-d*#]+$" patternDescription:"digits: 0-9, A-D, * and #" maxLength:"64"`
	}
	conferenceRequest struct {
		With string `json:"with,omitempty" maxLength:"128" doc:"The same party's leg in the other call. A consulting transferor needs none"`
	}
	completeRequest struct {
		Style schemas.Style `json:"style,omitempty" enum:"attended,expose,protect" doc:"Defaults to attended"`
	}
	retryRequest struct {
		To string `json:"to,omitempty" doc:"Another target. Defaults to the same one"`
	}
)

func (r *routes) controls() {
	post(r, "call", huma.Operation{
		OperationID: "make-call", Path: "/v1/calls", Summary: "Ring one party, then connect it to another", DefaultStatus: http.StatusCreated,
	}, r.makeCall)
	post(r, "transfer", huma.Operation{
		OperationID: "start-transfer", Path: "/v1/transfers", Summary: "Start a transfer", DefaultStatus: http.StatusAccepted,
	}, r.startTransfer)

	plain := func(*noArguments, *control.Act) error { return nil }
	legVerb(r, "answer", "Answer a ringing leg", plain)
	legVerb(r, "clear", "Hang up, cancel or reject, by the leg's state", plain)
	legVerb(r, "hold", "Put the other party on hold", plain)
	legVerb(r, "retrieve", "Take the other party off hold", plain)
	legVerb(r, "separate", "Undo a conference", plain)
	legVerb(r, "deflect", "Send a ringing call elsewhere", func(b deflectRequest, act *control.Act) error {
		act.To = b.To
		return address("body.to", b.To)
	})
	legVerb(r, "dtmf", "Send digits to the other party", func(b dtmfRequest, act *control.Act) error {
		act.Digits = strings.ToUpper(b.Digits)
		return nil
	})
	legVerb(r, "conference", "Join two calls of one party", func(b *conferenceRequest, act *control.Act) error {
		if b != nil {
			act.With = b.With
		}
		return nil
	})

	steer := func(*noArguments, *control.Steer) error { return nil }
	transferVerb(r, "cancel", "Give up, and restore the original call", steer)
	transferVerb(r, "swap", "Alternate between the consultation and the held call", steer)
	transferVerb(r, "complete", "Complete a consultation", func(b *completeRequest, s *control.Steer) error {
		if s.Style = schemas.StyleAttended; b != nil && b.Style != "" {
			s.Style = b.Style
		}
		return nil
	})
	transferVerb(r, "retry", "Give up the current attempt, and make another", func(b *retryRequest, s *control.Steer) error {
		if b == nil || b.To == "" {
			return nil
		}
		s.To = b.To
		return address("body.to", b.To)
	})
}

func legVerb[B any](r *routes, verb, summary string, fill func(B, *control.Act) error) {
	post(r, verb, huma.Operation{OperationID: verb + "-leg", Path: "/v1/legs/{id}/" + verb, Summary: summary},
		func(ctx context.Context, in *verbInput[B]) (*body[schemas.Call], error) {
			act := &control.Act{Leg: in.ID, Verb: verb}
			if err := fill(in.Body, act); err != nil {
				return nil, err
			}
			if !isID(in.ID, "c") {
				return nil, problem.New(http.StatusNotFound, "there is no leg %q: a call lists its legs' ids", in.ID)
			}
			return reply(ask(ctx, r, control.ActOnLeg, in.Key, act, &act.Caller))
		})
}

func transferVerb[B any](r *routes, verb, summary string, fill func(B, *control.Steer) error) {
	post(r, verb, huma.Operation{OperationID: verb + "-transfer", Path: "/v1/transfers/{id}/" + verb, Summary: summary},
		func(ctx context.Context, in *verbInput[B]) (*body[schemas.Transfer], error) {
			steer := &control.Steer{Transfer: in.ID, Verb: verb}
			if err := fill(in.Body, steer); err != nil {
				return nil, err
			}
			if !isID(in.ID, "t") {
				return nil, problem.New(http.StatusNotFound, "there is no transfer %q", in.ID)
			}
			return reply(ask(ctx, r, control.SteerTransfer, in.Key, steer, &steer.Caller))
		})
}

func (r *routes) makeCall(ctx context.Context, in *creation[callRequest]) (*created[schemas.Call], error) {
	if err := address("body.from", in.Body.From); err != nil {
		return nil, err
	}
	if err := address("body.to", in.Body.To); err != nil {
		return nil, err
	}
	req := &control.Call{From: in.Body.From, To: in.Body.To}
	call, err := ask(ctx, r, control.MakeCall, in.Key, req, &req.Caller)
	return &created[schemas.Call]{"/v1/calls/" + call.ID, call}, err
}

func (r *routes) startTransfer(ctx context.Context, in *creation[schemas.TransferRequest]) (*created[schemas.Transfer], error) {
	if err := checkTransfer(in.Body); err != nil {
		return nil, err
	}
	req := &control.Transfer{TransferRequest: in.Body}
	transfer, err := ask(ctx, r, control.StartTransfer, in.Key, req, &req.Caller)
	return &created[schemas.Transfer]{"/v1/transfers/" + transfer.ID, transfer}, err
}

func checkTransfer(t schemas.TransferRequest) error {
	attended := t.Kind == schemas.Attended
	switch {
	case attended && t.With == "":
		return problem.Invalid("body.with", "is required for an attended transfer")
	case attended && t.To != "":
		return problem.Invalid("body.to", "does not go with an attended transfer, whose target is the other party of with")
	case attended:
		return nil
	case t.With != "":
		return problem.Invalid("body.with", "goes only with kind attended")
	case t.To == "":
		return problem.Invalid("body.to", "is required for a %s transfer", t.Kind)
	}
	return address("body.to", t.To)
}

func isID(id, prefix string) bool {
	_, ok := ident.PartitionOf(id)
	return ok && strings.HasPrefix(id, prefix)
}

// address checks something to dial.
func address(location, text string) error {
	const longest = 1024
	uri, err := sipmsg.ParseURI(text)
	if err != nil || !uri.IsCall() || len(text) > longest || strings.ContainsFunc(text, func(c rune) bool { return c == ' ' || unicode.IsControl(c) }) {
		return problem.Invalid(location, "expected a sip, sips or tel URI, such as sip:carol@example.com")
	}
	return nil
}

// ask sends req, of which caller is a part, at most once for an Idempotency-Key.
func ask[Req, Res any](ctx context.Context, r *routes, to bus.Endpoint[Req, Res], key string, req *Req, caller *control.Caller) (res Res, err error) {
	caller.By = identity(ctx).By
	content, err := json.Marshal(req)
	if err != nil {
		return res, err
	}
	return once.Do(ctx, r.Ledger, once.Request{By: caller.By, Key: key, Content: string(to) + string(content)}, func(key string) (Res, error) {
		caller.Key = key
		// A request can be lost with a NATS server or a paused replica, and its key makes a repeat harmless.
		const tries, patience = 5, 12 * time.Second
		for try := 1; ; try++ {
			attempt, cancel := context.WithTimeout(ctx, patience)
			res, err := to.Call(attempt, r.NATS, *req)
			if cancel(); try == tries || ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
				return res, err
			}
		}
	})
}
