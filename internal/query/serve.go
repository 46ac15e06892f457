package query

import (
	"context"
	"fmt"
	"net/http"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
)

// ErrNotOwner makes a Server leave a request to whoever else hears it.
var ErrNotOwner = fmt.Errorf("the partition has another owner: %w", bus.ErrPass)

// Server answers the queries of one partition.
//
// It joins no queue group. An old owner that is paused stays subscribed for
// minutes, and in a group it would swallow half the requests.
type Server struct {
	// Admit is called before each handler, and its error is the answer.
	Admit    func(context.Context) error
	handlers map[string]bus.Handler
}

// Handle adds an endpoint to a server that is not serving yet.
func Handle[Req, Res any](s *Server, e bus.Endpoint[Req, Res], handle func(context.Context, Req) (Res, error)) {
	if s.handlers == nil {
		s.handlers = map[string]bus.Handler{}
	}
	s.handlers[string(e)] = e.Handler(handle)
}

// Serve answers requests until stop is called, which ends the handlers' contexts and waits for them.
func (s *Server) Serve(nc *nats.Conn, partition int) (stop func(), err error) {
	const atOnce = 256
	return bus.Listen(nc, string(endpoint[any, any]("*", partition)), "", atOnce, s.answer)
}

func (s *Server) answer(ctx context.Context, msg *nats.Msg) (any, error) {
	handle := s.handlers[msg.Subject]
	if handle == nil {
		return nil, bus.Errorf(http.StatusNotImplemented, "%s is not a query that this version of Baton answers", msg.Subject)
	}
	if err := s.Admit(ctx); err != nil {
		return nil, err
	}
	return handle(ctx, msg)
}
