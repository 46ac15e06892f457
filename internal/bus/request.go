package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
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
