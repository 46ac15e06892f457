package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"github.com/nats-io/nats.go"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"
)

// Handler answers a request with a value to send as JSON, or an error.
type Handler func(context.Context, *nats.Msg) (any, error)

// ErrPass makes a Handler leave a request to whoever else hears it.
var ErrPass = errors.New("the request is for another replica")

// Handler returns a Handler that reads the endpoint's requests.
func (e Endpoint[Req, Res]) Handler(handle func(context.Context, Req) (Res, error)) Handler {
	return func(ctx context.Context, msg *nats.Msg) (any, error) {
		var req Req
		if err := json.Unmarshal(msg.Data, &req); err != nil {
			return nil, Errorf(http.StatusBadRequest, "%s: %v", e, err)
		}
		return handle(ctx, req)
	}
}

// Serve answers the endpoint's requests, each on one replica, as Listen does.
func (e Endpoint[Req, Res]) Serve(nc *nats.Conn, limit int, handle func(context.Context, Req) (Res, error)) (stop func(), err error) {
	return Listen(nc, string(e), "baton", limit, e.Handler(handle))
}

// Listen answers requests until stop is called. With no queue, every replica hears
// each one. Up to limit handlers run at once, and further requests are refused
// with 503. stop ends the handlers' contexts and waits for them.
func Listen(nc *nats.Conn, subject, queue string, limit int, handle Handler) (stop func(), err error) {
	ctx, cancel := context.WithCancel(context.Background())
	slots := make(chan struct{}, limit)
	sub, err := nc.QueueSubscribe(subject, queue, func(msg *nats.Msg) {
		select {
		case slots <- struct{}{}:
			go func() {
				defer func() { <-slots }()
				serveOne(ctx, msg, handle)
			}()
		default:
			respond(msg, nil, Errorf(http.StatusServiceUnavailable, "%s is busy: try again", msg.Subject))
		}
	})
	if err != nil {
		cancel()
		return nil, fmt.Errorf("serve %s: %w", subject, err)
	}
	return sync.OnceFunc(func() {
		_ = sub.Unsubscribe() // fails only on a closed connection
		cancel()
		for range limit {
			slots <- struct{}{}
		}
	}), nil
}

func serveOne(ctx context.Context, msg *nats.Msg, handle Handler) {
	defer func() {
		if fault := recover(); fault != nil {
			respond(msg, nil, Errorf(http.StatusInternalServerError, "%s: panic: %v", msg.Subject, fault))
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	if res, err := handle(otel.GetTextMapPropagator().Extract(ctx, propagation.HeaderCarrier(msg.Header)), msg); !errors.Is(err, ErrPass) {
		respond(msg, res, err)
	}
}

func respond(msg *nats.Msg, res any, err error) {
	reply := nats.NewMsg(msg.Reply)
	if err == nil {
		reply.Data, err = json.Marshal(res)
	}
	if err != nil {
		refusal, ok := errors.AsType[*Error](err)
		if !ok {
			refusal = &Error{Code: http.StatusServiceUnavailable, Message: err.Error()}
		}
		reply.Header.Set(errorHeader, "true")
		reply.Data, _ = json.Marshal(refusal) // three plain fields
	}
	if errors.Is(msg.RespondMsg(reply), nats.ErrMaxPayload) {
		respond(msg, nil, Errorf(http.StatusInternalServerError, "%s: the reply is too large for NATS", msg.Subject))
	} // after any other failure the caller times out and asks again
}

// Server is an endpoint with its handler, ready to be served.
type Server func() (stop func(), err error)

// Server returns what ServeAll needs to Serve the endpoint.
func (e Endpoint[Req, Res]) Server(nc *nats.Conn, limit int, handle func(context.Context, Req) (Res, error)) Server {
	return func() (func(), error) { return e.Serve(nc, limit, handle) }
}

// ServeAll serves all of servers, or none.
func ServeAll(servers ...Server) (stop func(), err error) {
	var stops []func()
	stop = func() {
		for _, stop := range stops {
			stop()
		}
	}
	for _, serve := range servers {
		one, err := serve()
		if err != nil {
			stop()
			return nil, err
		}
		stops = append(stops, one)
	}
	return stop, nil
}
