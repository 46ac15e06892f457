package routes

import (
	"context"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/services/api/internal/feed"
	"github.com/baton-sip/baton/services/api/internal/guard"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

type eventsInput struct {
	Call     string   `query:"call" doc:"A call's id. The events of its transfers and actions come too"`
	Transfer string   `query:"transfer" doc:"A transfer's id"`
	Types    []string `query:"type,explode" doc:"Types, or prefixes that end in *. Repeat it, or join them with commas"`
	From     string   `query:"from" doc:"start, an RFC 3339 time, a date, or an age such as 15m. Defaults to now"`
	Follow   bool     `query:"follow" default:"true" doc:"With false, the stream ends once it has caught up"`
	Last     string   `header:"Last-Event-ID" doc:"Resume after this event. It overrides from"`
}

func (r *routes) events() {
	get(r, huma.Operation{
		OperationID: "stream-events", Path: "/v1/events", Summary: "Follow events",
		Responses: binary("text/event-stream", "Server-sent events. Each has an id, and one structured CloudEvent as its data"),
	}, r.streamEvents)
}

func (r *routes) streamEvents(ctx context.Context, in *eventsInput) (*huma.StreamResponse, error) {
	filter, err := in.filter()
	if err != nil {
		return nil, err
	}
	start, err := in.start()
	if err != nil {
		return nil, err
	}
	start.Past = !in.Follow
	if !r.NATS.IsConnected() {
		return nil, nats.ErrDisconnected
	}
	stream, err := r.Feed.Open(ctx, filter, start)
	if err != nil {
		return nil, problem.From("NATS", err)
	}
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		_, w := humago.Unwrap(ctx)
		stream.Serve(ctx.Context(), w, func() bool {
			who, _ := r.identify(ctx) // a token that is withdrawn loses its streams
			return who.May(guard.Read)
		})
	}}, nil
}

func (in *eventsInput) filter() (feed.Filter, error) {
	f := feed.Filter{Call: in.Call, Transfer: in.Transfer}
	if f.Call != "" && !isID(f.Call, "c") {
		return f, problem.Invalid("query.call", "expected the id of a call, which is not its SIP Call-ID")
	}
	if f.Transfer != "" && !isID(f.Transfer, "t") {
		return f, problem.Invalid("query.transfer", "expected the id of a transfer")
	}
	f.Types = strings.FieldsFunc(strings.Join(in.Types, ","), func(c rune) bool { return c == ',' })
	for _, pattern := range f.Types {
		if !feed.KnownType(pattern) {
			return f, problem.Invalid("query.type", "%q matches no type of event: try baton.call.ended.v1 or baton.transfer.*", pattern)
		}
	}
	return f, nil
}

func (in *eventsInput) start() (feed.Span, error) {
	switch {
	case in.Last != "":
		after, err := strconv.ParseUint(in.Last, 10, 64)
		if err != nil {
			return feed.Span{}, problem.Invalid("header.Last-Event-ID", "expected the number from an event's id line")
		}
		return feed.Span{After: &after}, nil
	case in.From == "start":
		return feed.Span{After: new(uint64(0))}, nil
	}
	from, err := moment("query.from", in.From)
	return feed.Span{Time: from}, err
}
