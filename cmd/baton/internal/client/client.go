// Package client holds the commands that talk to a running Baton through its HTTP API.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ladder"
)

// Commands is embedded in the root of the command line.
type Commands struct {
	Calls     callsCommand     `cmd:"" group:"Watch:" help:"List calls."`
	Call      callCommand      `cmd:"" group:"Watch:" help:"Show a call, its legs and its ladder."`
	Transfers transfersCommand `cmd:"" group:"Watch:" help:"List transfers."`
	Events    eventsCommand    `cmd:"" group:"Watch:" help:"Print events, or follow them."`

	Transfer transferCommand `cmd:"" group:"Transfer:" help:"Start a transfer, or show one with its ladder."`
	Complete completeCommand `cmd:"" group:"Transfer:" help:"Complete a consultation."`
	Swap     swapCommand     `cmd:"" group:"Transfer:" help:"Alternate between a consultation and the held call."`
	Retry    retryCommand    `cmd:"" group:"Transfer:" help:"Give up a transfer's current attempt, and make another."`
	Cancel   cancelCommand   `cmd:"" group:"Transfer:" help:"Cancel a transfer, and restore the original call."`

	Dial       dialCommand       `cmd:"" group:"Control a phone:" help:"Ring one party, then connect it to another."`
	Answer     legCommand        `cmd:"" group:"Control a phone:" help:"Answer a ringing leg."`
	Clear      legCommand        `cmd:"" group:"Control a phone:" help:"Hang up, cancel or reject, by the leg's state."`
	Deflect    deflectCommand    `cmd:"" group:"Control a phone:" help:"Send a ringing call elsewhere."`
	Hold       legCommand        `cmd:"" group:"Control a phone:" help:"Put the other party on hold."`
	Retrieve   legCommand        `cmd:"" group:"Control a phone:" help:"Take the other party off hold."`
	DTMF       dtmfCommand       `cmd:"" group:"Control a phone:" help:"Send digits to the other party." name:"dtmf"`
	Conference conferenceCommand `cmd:"" group:"Control a phone:" help:"Join two calls of one party."`
	Separate   legCommand        `cmd:"" group:"Control a phone:" help:"Undo a conference."`
}

// Remote holds the flags of every command here. The token comes from the
// environment alone, since other users can read a command line.
type Remote struct {
	API  string `env:"BATON_API" default:"http://127.0.0.1:8080" placeholder:"URL" help:"Baton's HTTP API. A token is read from BATON_TOKEN."`
	CA   string `env:"BATON_API_CA" name:"ca" placeholder:"FILE" help:"Certificates to trust for HTTPS, in place of the system's."`
	JSON bool   `help:"Print JSON, for scripts."`

	client *http.Client
}

// patience is longer than the API's own bound on a verb.
const patience = 75 * time.Second

// failure is an error with the exit code that it causes.
type failure struct {
	error
	code int
}

func (f failure) ExitCode() int { return f.code }

func usage(format string, args ...any) error { return failure{fmt.Errorf(format, args...), 2} }

// problem is the API's refusal.
type problem struct {
	Status int    `json:"status"`
	Detail string `json:"detail"`
}

func (p *problem) Error() string {
	if p.Status == http.StatusUnauthorized {
		return "the API needs a token that it knows: set BATON_TOKEN"
	}
	return ladder.Harmless(p.Detail)
}

// passing reports whether asking again may help.
func passing(err error) bool {
	refusal, refused := errors.AsType[*problem](err)
	return !refused || refusal.Status >= http.StatusInternalServerError
}

// open sends a request, and returns the body of a successful response.
func (r *Remote) open(ctx context.Context, method, path string, header http.Header, body []byte) (io.ReadCloser, error) {
	if r.client == nil {
		secure, err := certs.Client(config.TLS{CA: r.CA})
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		r.client = &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: secure}}
	}
	base := strings.TrimSuffix(r.API, "/")
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	req, err := http.NewRequestWithContext(ctx, method, base+path, bytes.NewReader(body))
	if err != nil {
		return nil, usage("--api: %q is not a URL", r.API)
	}
	if header != nil {
		req.Header = header
	}
	if token := strings.TrimSpace(os.Getenv("BATON_TOKEN")); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	res, err := r.client.Do(req)
	if err != nil {
		return nil, fmt.Errorf("cannot reach Baton at %s: %w; start it with `baton up`, or give --api", req.URL.Host, errors.Unwrap(err))
	}
	if res.StatusCode < http.StatusMultipleChoices {
		return res.Body, nil
	}
	defer func() { _ = res.Body.Close() }()
	refusal := &problem{}
	_ = json.NewDecoder(io.LimitReader(res.Body, 1<<20)).Decode(refusal) // a proxy's error page is not JSON
	refusal.Status, refusal.Detail = res.StatusCode, cmp.Or(refusal.Detail, req.URL.Host+" answered "+res.Status)
	return nil, refusal
}

func (r *Remote) fetch(ctx context.Context, method, path string, header http.Header, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	res, err := r.open(ctx, method, path, header, body)
	if err != nil {
		return nil, err
	}
	defer func() { _ = res.Close() }()
	return io.ReadAll(res)
}

func decode[T any](data []byte, err error) (v T, _ error) {
	if err != nil {
		return v, err
	}
	if err := json.Unmarshal(data, &v); err != nil {
		return v, fmt.Errorf("the answer is not Baton's, so check --api: %w", err)
	}
	return v, nil
}

func get[T any](ctx context.Context, r *Remote, path string) (T, error) {
	return decode[T](r.fetch(ctx, http.MethodGet, path, nil, nil))
}

// Acting holds the flags of a command that changes something.
type Acting struct {
	Remote
	Key string `name:"idempotency-key" placeholder:"KEY" help:"Running the command again with this key gives the first result, and does nothing more."`
}

func post[T any](ctx context.Context, a *Acting, path string, body any) (v T, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return v, err
	}
	header := http.Header{"Content-Type": {"application/json"}}
	if a.Key != "" {
		header.Set("Idempotency-Key", a.Key)
	}
	return decode[T](a.fetch(ctx, http.MethodPost, path, header, data))
}

// resource returns the path of one record.
func resource(kind, id string) string { return "/v1/" + kind + "/" + url.PathEscape(id) }

// query encodes the parameters that have a value.
func query(parameters map[string]string) string {
	values := url.Values{}
	for name, value := range parameters {
		if value != "" {
			values.Set(name, value)
		}
	}
	return "?" + values.Encode()
}
