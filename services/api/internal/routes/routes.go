// Package routes is the HTTP contract: each operation, its types, and the OpenAPI document made from them.
package routes

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"mime"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/api/internal/feed"
	"github.com/baton-sip/baton/services/api/internal/guard"
	"github.com/baton-sip/baton/services/api/internal/once"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

const (
	mostBody = 1 << 20
	// readTime bounds a query. A verb has the bus's own bound.
	readTime = 20 * time.Second
)

// Backend is what the routes answer from.
type Backend struct {
	service.Env
	JetStream jetstream.JetStream
	Ledger    *once.Ledger
	Feed      *feed.Feed
}

type routes struct {
	Backend
	api     huma.API
	dialogs query.Client
}

// Register adds the routes under /v1, and /openapi.json.
func Register(mux *http.ServeMux, backend Backend) {
	document := describe(build(mux, backend))
	mux.HandleFunc("GET /openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(document) // fails only if the client has gone
	})
}

// OpenAPI returns the document that /openapi.json serves.
func OpenAPI() []byte { return describe(build(http.NewServeMux(), Backend{})) }

func describe(api huma.API) []byte {
	var document bytes.Buffer
	encoder := json.NewEncoder(&document)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(api.OpenAPI()); err != nil {
		panic(fmt.Sprintf("routes: the OpenAPI document cannot be written: %v", err))
	}
	return document.Bytes()
}

func build(mux *http.ServeMux, backend Backend) huma.API {
	cfg := huma.DefaultConfig("Baton", "1")
	cfg.Info.Description = "Watch and control SIP calls and transfers. Errors are RFC 9457 problems. " +
		"Where no tokens are configured, none is needed."
	// huma's own pages load scripts from elsewhere, and its hook adds a $schema field to every record.
	cfg.OpenAPIPath, cfg.DocsPath, cfg.SchemasPath, cfg.CreateHooks = "", "", "", nil
	cfg.RejectUnknownQueryParameters = true
	cfg.Transformers = []huma.Transformer{problem.Clarify}
	cfg.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}

	r := &routes{Backend: backend, api: humago.New(mux, cfg), dialogs: query.Client{NATS: backend.NATS}}
	r.api.UseMiddleware(r.authorize, assumeJSON)
	r.records()
	r.history()
	r.controls()
	r.events()
	get(r, huma.Operation{OperationID: "get-session", Path: "/v1/session", Summary: "Say who the token is and what it may do"},
		func(ctx context.Context, _ *struct{}) (*body[guard.Identity], error) {
			return reply(identity(ctx), nil)
		})
	return r.api
}

// assumeJSON reads a body as JSON under the types that curl and fetch send when given none.
func assumeJSON(ctx huma.Context, next func(huma.Context)) {
	request, _ := humago.Unwrap(ctx)
	if t, _, _ := mime.ParseMediaType(ctx.Header("Content-Type")); t == "application/x-www-form-urlencoded" || t == "text/plain" {
		request.Header.Set("Content-Type", "application/json")
	}
	next(ctx)
}

type body[T any] struct{ Body T }

func reply[T any](v T, err error) (*body[T], error) { return &body[T]{v}, err }

// get adds an operation that reads from dialogs.
func get[In, Out any](r *routes, op huma.Operation, handle func(context.Context, *In) (*Out, error)) {
	op.Method, op.Security = http.MethodGet, needs(guard.Read)
	huma.Register(r.api, op, func(ctx context.Context, in *In) (*Out, error) {
		ctx, cancel := context.WithTimeout(ctx, readTime)
		defer cancel()
		out, err := handle(ctx, in)
		return out, problem.From("the dialogs service", err)
	})
}

// post adds an operation that has the transfers service carry out a verb.
func post[In, Out any](r *routes, verb string, op huma.Operation, handle func(context.Context, *In) (*Out, error)) {
	op.Method, op.Security, op.MaxBodyBytes = http.MethodPost, needs(guard.Control), mostBody
	op.Metadata = map[string]any{verbKey: verb}
	huma.Register(r.api, op, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handle(ctx, in)
		return out, problem.From("the transfers service", err)
	})
}
