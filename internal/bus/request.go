package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"
)

// Error is a refusal that crosses the bus. Its Code is an HTTP status.
type Error struct {
	Code int `json:"code"`
	// Field names the part of the request that is wrong, if one is.
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns a refusal with an HTTP status.
func Errorf(code int, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Code returns the HTTP status of a refusal, 0 for nil, and 503 for any other error.
func Code(err error) int {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	} else if err == nil {
		return 0
	}
	return http.StatusServiceUnavailable
}

// NotFound reports whether err says that the thing asked for does not exist.
func NotFound(err error) bool { return Code(err) == http.StatusNotFound }

// Endpoint is a subject with the types of its requests and replies.
type Endpoint[Req, Res any] string

const (
	errorHeader = "Baton-Error"
	// longest bounds a call whose context has no deadline, and every handler.
	longest = time.Minute
)

// Call sends a request and waits for its reply. With nobody serving, the error
// wraps nats.ErrNoResponders.
func (e Endpoint[Req, Res]) Call(ctx context.Context, nc *nats.Conn, req Req) (res Res, err error) {
	if !nc.IsConnected() { // or the request would wait in a buffer, and arrive long after its time
		return res, fmt.Errorf("%s: %w", e, nats.ErrDisconnected)
	}
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	msg := nats.NewMsg(string(e))
	if msg.Data, err = json.Marshal(req); err != nil {
		return res, err
	}
	otel.GetTextMapPropagator().Inject(ctx, propagation.HeaderCarrier(msg.Header))
	reply, err := nc.RequestMsgWithContext(ctx, msg)
	if err != nil {
		return res, fmt.Errorf("%s: %w", e, err)
	}
	if reply.Header.Get(errorHeader) == "" {
		return res, json.Unmarshal(reply.Data, &res)
	}
	refusal := &Error{}
	if err := json.Unmarshal(reply.Data, refusal); err != nil {
		return res, fmt.Errorf("%s: %w", e, err)
	}
	return res, refusal
}

// Serve answers requests, each on one replica, until stop is called. Up to limit
// handlers run at once, and further requests are refused with 503. stop ends the
// handlers' contexts and waits for them.
func (e Endpoint[Req, Res]) Serve(nc *nats.Conn, limit int, handle func(context.Context, Req) (Res, error)) (stop func(), err error) {
	ctx, cancel := context.WithCancel(context.Background())
	slots := make(chan struct{}, limit)
	sub, err := nc.QueueSubscribe(string(e), "baton", func(msg *nats.Msg) {
		select {
		case slots <- struct{}{}:
			go func() {
				defer func() { <-slots }()
				serveOne(ctx, msg, handle)
			}()
		default:
			respond(msg, nil, Errorf(http.StatusServiceUnavailable, "%s is busy: try again", e))
		}
	})
	if err != nil {
		cancel()
		return nil, fmt.Errorf("serve %s: %w", e, err)
	}
	return sync.OnceFunc(func() {
		_ = sub.Unsubscribe() // fails only on a closed connection
		cancel()
		for range limit {
			slots <- struct{}{}
		}
	}), nil
}

func serveOne[Req, Res any](ctx context.Context, msg *nats.Msg, handle func(context.Context, Req) (Res, error)) {
	defer func() {
		if fault := recover(); fault != nil {
			respond(msg, nil, Errorf(http.StatusInternalServerError, "%s: panic: %v", msg.Subject, fault))
		}
	}()
	var req Req
	if err := json.Unmarshal(msg.Data, &req); err != nil {
		respond(msg, nil, Errorf(http.StatusBadRequest, "%s: %v", msg.Subject, err))
		return
	}
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	res, err := handle(otel.GetTextMapPropagator().Extract(ctx, propagation.HeaderCarrier(msg.Header)), req)
	respond(msg, res, err)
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
