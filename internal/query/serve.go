package query

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
)

// ErrNotOwner makes a Server leave a request to whoever else hears it.
var ErrNotOwner = errors.New("the partition has another owner")

// Server answers the queries of one partition.
//
// Unlike bus.Endpoint.Serve it joins no queue group. An old owner that is paused
// stays subscribed for minutes, and in a group it would swallow half the requests.
type Server struct {
	// Admit is called before each handler, and its error is the answer.
	Admit    func(context.Context) error
	handlers map[string]func(context.Context, []byte) (any, error)
}

// Handle adds an endpoint to a server that is not serving yet.
func Handle[Req, Res any](s *Server, e bus.Endpoint[Req, Res], handle func(context.Context, Req) (Res, error)) {
	if s.handlers == nil {
		s.handlers = map[string]func(context.Context, []byte) (any, error){}
	}
	s.handlers[string(e)] = func(ctx context.Context, data []byte) (any, error) {
		var req Req
		if err := json.Unmarshal(data, &req); err != nil {
			return nil, bus.Errorf(http.StatusBadRequest, "%s: %v", e, err)
		}
		return handle(ctx, req)
	}
}

// Serve answers requests until stop is called, which ends the handlers' contexts and waits for them.
func (s *Server) Serve(nc *nats.Conn, partition int) (stop func(), err error) {
	const atOnce, longest = 256, 30 * time.Second
	ctx, cancel := context.WithCancel(context.Background())
	slots := make(chan struct{}, atOnce)
	subject := string(endpoint[any, any]("*", partition))
	sub, err := nc.Subscribe(subject, func(msg *nats.Msg) {
		select {
		case slots <- struct{}{}:
			go func() {
				defer func() { <-slots }()
				ctx, cancel := context.WithTimeout(ctx, longest)
				defer cancel()
				res, err := s.answer(ctx, msg)
				reply(msg, res, err)
			}()
		default:
			reply(msg, nil, fmt.Errorf("partition %d is busy: try again", partition))
		}
	})
	if err != nil {
		cancel()
		return nil, fmt.Errorf("serve %s: %w", subject, err)
	}
	return sync.OnceFunc(func() {
		_ = sub.Unsubscribe() // fails only on a closed connection
		cancel()
		for range atOnce {
			slots <- struct{}{}
		}
	}), nil
}

func (s *Server) answer(ctx context.Context, msg *nats.Msg) (res any, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			err = bus.Errorf(http.StatusInternalServerError, "%s: panic: %v", msg.Subject, fault)
		}
	}()
	handle := s.handlers[msg.Subject]
	if handle == nil {
		return nil, bus.Errorf(http.StatusNotImplemented, "%s is not a query that this version of Baton answers", msg.Subject)
	}
	if err := s.Admit(ctx); err != nil {
		return nil, err
	}
	return handle(ctx, msg.Data)
}

// reply answers in the form that bus.Endpoint.Call reads.
func reply(msg *nats.Msg, res any, err error) {
	if errors.Is(err, ErrNotOwner) {
		return
	}
	answer := &nats.Msg{}
	if err == nil {
		answer.Data, err = json.Marshal(res)
	}
	if err != nil {
		refusal, ok := errors.AsType[*bus.Error](err)
		if !ok {
			refusal = &bus.Error{Code: bus.Code(err), Message: err.Error()}
		}
		answer.Header = nats.Header{"Baton-Error": {"true"}}
		answer.Data, _ = json.Marshal(refusal) // three plain fields
	}
	if errors.Is(msg.RespondMsg(answer), nats.ErrMaxPayload) {
		reply(msg, nil, bus.Errorf(http.StatusInternalServerError, "%s: the reply is too large for NATS", msg.Subject))
	} // after any other failure the caller times out and asks again
}
