package routes

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

// Search holds the parameters that both lists take. huma reads only exported embedded types.
type Search struct {
	Party string `query:"party" maxLength:"1024" doc:"An address of record, or a user or number alone"`
	Text  string `query:"q" maxLength:"1024" doc:"Part of an address, a Call-ID or an id, in any case"`
	Since string `query:"since" doc:"Started at or after this: an RFC 3339 time, a date, or an age such as 15m"`
	Until string `query:"until" doc:"Started before this, in the same forms"`
	Limit int    `query:"limit" minimum:"1" maximum:"500" default:"50"`
	Next  string `query:"next" maxLength:"1024" doc:"The previous page's next"`
}

func (s *Search) window() (since, until time.Time, err error) {
	if since, err = moment("query.since", s.Since); err == nil {
		until, err = moment("query.until", s.Until)
	}
	return since, until, err
}

// plus restores the sign that a query loses when a client does not escape it.
func plus(s string) string { return strings.ReplaceAll(s, " ", "+") }

func moment(location, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if age, err := time.ParseDuration(text); err == nil && age >= 0 {
		return time.Now().Add(-age), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, plus(text)); err == nil {
			return t, nil
		}
	}
	return time.Time{}, problem.Invalid(location, "expected a time such as 2026-01-02T15:04:05Z, a date, or an age such as 15m")
}

type byID struct {
	ID string `path:"id" maxLength:"128"`
}

type callList struct {
	Calls []schemas.Call `json:"calls" nullable:"false"`
	Next  string         `json:"next,omitempty" doc:"Absent on the last page"`
}

type transferList struct {
	Transfers []schemas.Transfer `json:"transfers" nullable:"false"`
	Next      string             `json:"next,omitempty" doc:"Absent on the last page"`
}

func (r *routes) records() {
	get(r, huma.Operation{OperationID: "list-calls", Path: "/v1/calls", Summary: "List calls, the newest first"}, r.listCalls)
	get(r, huma.Operation{OperationID: "get-call", Path: "/v1/calls/{id}", Summary: "Get a call, now or at a point in the log"}, r.getCall)
	get(r, huma.Operation{OperationID: "list-transfers", Path: "/v1/transfers", Summary: "List transfers, the newest first"}, r.listTransfers)
	get(r, huma.Operation{OperationID: "get-transfer", Path: "/v1/transfers/{id}", Summary: "Get a transfer"},
		func(ctx context.Context, in *byID) (*body[schemas.Transfer], error) {
			return reply(r.dialogs.Transfer(ctx, in.ID))
		})
}

func (r *routes) listCalls(ctx context.Context, in *struct {
	Search
	CallID string `query:"call_id" maxLength:"1024" doc:"A whole SIP Call-ID"`
	State  string `query:"state" enum:"live,ringing,answered,ended" doc:"live is any but ended"`
	Reason string `query:"reason" enum:"hangup,cancelled,rejected,replaced,timeout,error" doc:"How the call ended"`
}) (*body[callList], error) {
	since, until, err := in.window()
	if err != nil {
		return nil, err
	}
	page, err := r.dialogs.Calls(ctx, query.CallFilter{
		Party: plus(in.Party), CallID: plus(in.CallID), State: in.State, Text: strings.TrimSpace(in.Text), Reason: schemas.EndReason(in.Reason),
		Since: since, Until: until, Page: query.Page{Limit: in.Limit, Next: in.Next},
	})
	return reply(callList{append([]schemas.Call{}, page.Calls...), page.Next}, err)
}

func (r *routes) getCall(ctx context.Context, in *struct {
	ID string `path:"id" maxLength:"128"`
	At uint64 `query:"at" doc:"The sequence of a message or a ladder's row: give the call as it was just after that"`
}) (*body[schemas.Call], error) {
	if in.At != 0 {
		return reply(r.dialogs.CallAt(ctx, in.ID, in.At))
	}
	return reply(r.dialogs.Call(ctx, in.ID))
}

func (r *routes) listTransfers(ctx context.Context, in *struct {
	Search
	Call  string `query:"call" maxLength:"128" doc:"The id of a call that the transfer touched"`
	State string `query:"state" enum:"live,running,consulting,succeeded,failed,cancelled,unknown" doc:"live is running or consulting"`
	Stuck string `query:"stuck" doc:"true or false"`
}) (*body[transferList], error) {
	since, until, err := in.window()
	if err != nil {
		return nil, err
	}
	filter := query.TransferFilter{
		Call: in.Call, Party: plus(in.Party), State: in.State, Text: strings.TrimSpace(in.Text),
		Since: since, Until: until, Page: query.Page{Limit: in.Limit, Next: in.Next},
	}
	if in.Stuck != "" {
		stuck, err := strconv.ParseBool(in.Stuck)
		if err != nil {
			return nil, problem.Invalid("query.stuck", "expected true or false")
		}
		filter.Stuck = &stuck
	}
	page, err := r.dialogs.Transfers(ctx, filter)
	return reply(transferList{append([]schemas.Transfer{}, page.Transfers...), page.Next}, err)
}
