// Package problem gives every error the form of RFC 9457.
package problem

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/validation"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
)

// New returns a problem.
func New(status int, format string, args ...any) *huma.ErrorModel {
	return &huma.ErrorModel{Type: "about:blank", Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// Invalid returns a problem with one part of a request, such as "body.to".
func Invalid(location, format string, args ...any) *huma.ErrorModel {
	return at(http.StatusUnprocessableEntity, location, fmt.Sprintf(format, args...))
}

func at(status int, location, message string) *huma.ErrorModel {
	p := New(status, "%s: %s", location, message)
	p.Errors = []*huma.ErrorDetail{{Location: location, Message: message}}
	return p
}

// From turns the error of asking another service into a problem. It keeps nil.
func From(service string, err error) error {
	if _, done := errors.AsType[*huma.ErrorModel](err); done || err == nil {
		return err
	}
	refusal, refused := errors.AsType[*bus.Error](err)
	switch {
	case refused && refusal.Field != "":
		return at(refusal.Code, locate(refusal.Field), refusal.Message)
	case refused:
		return New(refusal.Code, "%s", refusal.Message)
	case errors.Is(err, nats.ErrDisconnected):
		return New(http.StatusServiceUnavailable, "the API is not connected to NATS: try again")
	case errors.Is(err, nats.ErrNoResponders):
		return New(http.StatusServiceUnavailable, "%s is not running, or is still starting: try again", service)
	case errors.Is(err, context.DeadlineExceeded):
		return New(http.StatusServiceUnavailable, "%s did not answer in time: try again", service)
	}
	return New(http.StatusServiceUnavailable, "%s failed: %v", service, err)
}

// locate says where in an HTTP request a field of a bus request came from.
func locate(field string) string {
	if field == "next" || field == "limit" {
		return "query." + field
	}
	return "body." + field
}

// Write sends a problem from outside huma.
func Write(w http.ResponseWriter, p *huma.ErrorModel) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // fails only if the client has gone
}

// Clarify is a huma.Transformer. huma says "validation failed" and echoes the
// whole body for each mistake: this names the fields instead.
func Clarify(_ huma.Context, _ string, v any) (any, error) {
	p, ok := v.(*huma.ErrorModel)
	if !ok || p.Type != "" {
		return v, nil
	}
	p.Type = "about:blank"
	const most = 10
	p.Errors = p.Errors[:min(len(p.Errors), most)]
	var said []string
	for _, e := range p.Errors {
		var missing string
		if _, err := fmt.Sscanf(e.Message, validation.MsgExpectedRequiredProperty, &missing); err == nil {
			e.Location, e.Message = e.Location+"."+missing, "is required"
		} else if p.Status == http.StatusBadRequest && e.Location == "body" {
			e.Message = "is not JSON: " + e.Message
		}
		e.Value = nil
		said = append(said, strings.TrimPrefix(e.Location+": "+e.Message, ": "))
	}
	if len(said) > 0 {
		p.Detail = strings.Join(said, "; ")
	}
	return p, nil
}

// Routing answers what mux has no route for with a problem.
func Routing(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		var allowed []string
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			other := *r
			other.Method = method
			if _, pattern := mux.Handler(&other); pattern != "" {
				allowed = append(allowed, method)
			}
		}
		if len(allowed) == 0 {
			Write(w, New(http.StatusNotFound, "there is no route %s: /openapi.json lists them", r.URL.Path))
			return
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		Write(w, New(http.StatusMethodNotAllowed, "%s takes %s, not %s", r.URL.Path, strings.Join(allowed, " or "), r.Method))
	})
}
