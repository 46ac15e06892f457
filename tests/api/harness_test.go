// Package api_test uses the HTTP API and the client commands against a running Baton.
// Every response that it reads is validated against the OpenAPI document that the server gave.
package api_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// Well-formed ids of nothing.
const (
	noCall     = "c00000000000000000000"
	noLeg      = noCall + "-00000000"
	noTransfer = "t00000000000000000000"
)

type baton struct {
	*stack.Stack
	t      *testing.T
	client *http.Client
	spec   *contract
	// header goes with every request.
	header []string
}

func start(t *testing.T, o stack.Options) *baton {
	t.Helper()
	o.Without = append(o.Without, service.Notifier)
	return &baton{Stack: stack.Start(t, o), t: t, client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, spec: &contract{}}
}

// noTransfers makes a stack that needs no Temporal.
func noTransfers(config string) stack.Options {
	return stack.Options{Config: config, Without: []string{service.Transfers}}
}

// with returns a client that also sends these header names and values.
func (b *baton) with(header ...string) *baton {
	c := *b
	c.header = append(append([]string{}, b.header...), header...)
	return &c
}

func (b *baton) in(t *testing.T) *baton {
	c := *b
	c.t = t
	return &c
}

func (b *baton) as(token string) *baton { return b.with("Authorization", "Bearer "+token) }

func tokenEntry(name, scope string) string {
	return fmt.Sprintf("    - {name: %s, sha256: %q, scopes: [%s]}\n", name, fmt.Sprintf("%x", sha256.Sum256([]byte(name+"-secret"))), scope)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *baton) open(method, path, body string) *http.Response {
	b.t.Helper()
	req, err := http.NewRequestWithContext(peers.Context(b.t), method, b.HTTP+path, strings.NewReader(body))
	check(b.t, err)
	for i := 0; i < len(b.header); i += 2 {
		req.Header.Set(b.header[i], b.header[i+1])
	}
	req.Host = req.Header.Get("Host")
	res, err := b.client.Do(req)
	check(b.t, err)
	b.t.Cleanup(func() { _ = res.Body.Close() })
	return res
}

type response struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
}

func (b *baton) do(method, path, body string) response {
	b.t.Helper()
	res := b.open(method, path, body) //nolint:bodyclose // open closes it when the test ends
	data, err := io.ReadAll(res.Body)
	check(b.t, err)
	r := response{b.t, res.StatusCode, res.Header, data}
	if strings.HasPrefix(path, "/v1/") {
		check(b.t, b.spec.validate(b, res.Request, r))
	}
	return r
}

func (b *baton) get(path string) response { b.t.Helper(); return b.do(http.MethodGet, path, "") }

func (b *baton) post(path, body string) response {
	b.t.Helper()
	return b.do(http.MethodPost, path, body)
}

func (r response) want(status int) response {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("status %d, want %d: %s", r.status, status, r.body)
	}
	return r
}

// refused checks for a problem whose detail mentions something.
func (r response) refused(status int, mention string) response {
	r.t.Helper()
	p := read[struct {
		Status        int
		Title, Detail string
	}](r.want(status))
	if r.header.Get("Content-Type") != "application/problem+json" || p.Status != status || p.Title == "" || !strings.Contains(p.Detail, mention) {
		r.t.Errorf("want a problem that mentions %q, got %s %s", mention, r.header.Get("Content-Type"), r.body)
	}
	return r
}

func read[T any](r response) (v T) {
	r.t.Helper()
	check(r.t, json.Unmarshal(r.body, &v))
	return v
}

func fetch[T any](b *baton, path string) T {
	b.t.Helper()
	return read[T](b.get(path).want(http.StatusOK))
}

type page struct {
	Calls     []schemas.Call
	Transfers []schemas.Transfer
	Next      string
}

// contract is the server's OpenAPI document.
type contract struct {
	compiler *jsonschema.Compiler
	routes   *http.ServeMux
	Paths    map[string]map[string]struct {
		Responses map[string]struct {
			Content map[string]json.RawMessage
		}
	}
}

func (c *contract) load(b *baton) {
	document := (&baton{Stack: b.Stack, t: b.t, client: b.client}).get("/openapi.json").want(http.StatusOK).body
	check(b.t, json.Unmarshal(document, c))
	parsed, err := jsonschema.UnmarshalJSON(bytes.NewReader(document))
	check(b.t, err)
	c.compiler, c.routes = jsonschema.NewCompiler(), http.NewServeMux()
	c.compiler.AssertFormat()
	check(b.t, c.compiler.AddResource("urn:baton", parsed))
	for path, methods := range c.Paths {
		for method := range methods {
			c.routes.Handle(strings.ToUpper(method)+" "+path, http.NotFoundHandler())
		}
	}
}

func (c *contract) validate(b *baton, req *http.Request, r response) error {
	if c.compiler == nil {
		c.load(b)
	}
	pointer := "/components/schemas/ErrorModel"
	if _, route := c.routes.Handler(req); route != "" {
		method, path, _ := strings.Cut(route, " ")
		method = strings.ToLower(method)
		status := strconv.Itoa(r.status)
		if r.status >= http.StatusBadRequest {
			status = "default"
		}
		media, _, _ := mime.ParseMediaType(r.header.Get("Content-Type"))
		if c.Paths[path][method].Responses[status].Content[media] == nil {
			return fmt.Errorf("the OpenAPI document has no %d response of type %s for %s", r.status, media, route)
		}
		if !strings.HasSuffix(media, "json") {
			return nil
		}
		escape := strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace
		pointer = "/paths/" + escape(path) + "/" + method + "/responses/" + status + "/content/" + escape(media) + "/schema"
	}
	schema, err := c.compiler.Compile("urn:baton#" + pointer)
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(r.body))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func (b *baton) phone(name string, behaviour auto.Behaviour) *auto.Phone {
	return peers.StartPhone(b.t, auto.Config{Config: scripted.Config{Name: name, Server: b.SIP}, Behaviour: behaviour})
}

// call connects two phones, and returns the call with its record.
func (b *baton) call(from, to *auto.Phone, headers ...wire.Header) (*auto.Call, schemas.Call) {
	b.t.Helper()
	call, err := from.Call(peers.Context(b.t), to.AOR(), headers...)
	check(b.t, err)
	return call, b.record(call, schemas.CallAnswered)
}

// record waits until the newest call with a phone's Call-ID is in a state.
func (b *baton) record(call *auto.Call, state schemas.CallState) (record schemas.Call) {
	b.t.Helper()
	peers.Eventually(b.t, func() error {
		calls := fetch[page](b, "/v1/calls?call_id="+call.State().CallID).Calls
		if len(calls) == 0 || calls[0].State != state {
			return fmt.Errorf("want a call that is %s, got %+v", state, calls)
		}
		record = calls[0]
		return nil
	})
	return record
}

func (b *baton) hangUp(call *auto.Call) {
	b.t.Helper()
	check(b.t, call.HangUp(peers.Context(b.t)))
	b.record(call, schemas.CallEnded)
}

func legOf(t *testing.T, call schemas.Call, phone *auto.Phone) string {
	t.Helper()
	for _, leg := range call.Legs {
		if leg.Party == phone.AOR() {
			return leg.ID
		}
	}
	t.Fatalf("%s has no leg in %+v", phone.AOR(), call)
	return ""
}

func (b *baton) awaitTransfer(id string, reached func(schemas.Transfer) bool) (transfer schemas.Transfer) {
	b.t.Helper()
	peers.Eventually(b.t, func() error {
		if transfer = fetch[schemas.Transfer](b, "/v1/transfers/"+id); !reached(transfer) {
			return fmt.Errorf("the transfer is still %+v", transfer)
		}
		return nil
	})
	return transfer
}
