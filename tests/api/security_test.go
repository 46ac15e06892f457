package api_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/scripted/pki"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
)

const hold = "/v1/legs/" + noLeg + "/hold"

// forwarded stands where the transfers service would, to see exactly what the API passes on.
type forwarded struct {
	mu   sync.Mutex
	acts []control.Act
	fail error
}

func watchForwarding(b *baton) *forwarded {
	f, nc := &forwarded{}, b.NATS()
	stop, err := control.ActOnLeg.Serve(nc, 16, func(_ context.Context, act control.Act) (schemas.Call, error) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.acts = append(f.acts, act)
		return schemas.Call{ID: fmt.Sprint("answer ", len(f.acts)), State: schemas.CallAnswered, Legs: []schemas.Leg{}, Transfers: []string{}}, f.fail
	})
	check(b.t, err)
	b.t.Cleanup(stop)
	check(b.t, nc.Flush())
	return f
}

func (f *forwarded) failWith(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fail = err
}

func (f *forwarded) want(t *testing.T, n int) []control.Act {
	t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.acts) != n {
		t.Fatalf("%d requests were forwarded, want %d: %+v", len(f.acts), n, f.acts)
	}
	return f.acts
}

func TestOtherSitesAreKeptOutOnLoopback(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers("http:\n  hosts: [baton.example.com]\n"))
	f := watchForwarding(b)
	for _, header := range [][]string{
		{"Origin", "https://other.example"},
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "null"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"},
	} {
		b.with(header...).post(hold, "").refused(403, "other web sites")
		b.with(header...).get("/v1/calls").refused(403, "other web sites")
	}
	navigation := b.with("Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "navigate")
	navigation.post(hold, "").refused(403, "other web sites")
	rebound := b.with("Host", "rebound.example:8080", "Sec-Fetch-Site", "same-origin")
	rebound.post(hold, "").refused(403, "http.hosts")
	rebound.get("/v1/calls").refused(403, "http.hosts")
	f.want(t, 0)

	if policy := navigation.get("/").want(200).header.Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") {
		t.Errorf("the console's policy is %q", policy)
	}
	for _, host := range []string{"localhost:1", "10.1.2.3:8080", "[::1]:8080", "Baton.example.com"} {
		b.with("Host", host).get("/readyz").want(200)
	}
	b.with("Origin", b.HTTP).post(hold, "").want(200)
	f.want(t, 1)
}

func TestTokensAndScopesOverTLS(t *testing.T) {
	t.Parallel()
	ca, err := pki.New(t.TempDir())
	check(t, err)
	settings := fmt.Sprintf("http:\n  tls: {cert: %q, key: %q}\n  tokens:\n", ca.CertFile, ca.KeyFile) + tokenEntry("ops", "control")
	b := start(t, noTransfers(settings+tokenEntry("viewer", "read")))
	trust, err := ca.Client("")
	check(t, err)
	b.client = &http.Client{Transport: &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
	f, viewer, ops := watchForwarding(b), b.as("viewer-secret"), b.as("ops-secret")

	for _, stranger := range []*baton{b, b.as("wrong"), b.as(""), b.with("Authorization", "Basic ops-secret")} {
		for _, path := range []string{"/v1/calls", "/v1/events", "/v1/calls/" + noCall + "/pcap"} {
			stranger.get(path).refused(401, "token")
		}
		if stranger.post(hold, "").refused(401, "token").header.Get("WWW-Authenticate") == "" {
			t.Error("a 401 has no challenge")
		}
	}
	for _, path := range []string{"/healthz", "/readyz", "/metrics", "/", "/assets/main.js"} {
		b.get(path).want(200)
	}
	viewer.get("/v1/calls").want(200)
	ops.get("/v1/calls").want(200)

	events := viewer.follow("?type=baton.action.*")
	viewer.post(hold, "").refused(403, "control scope")
	f.want(t, 0)
	refusal := events.next()
	var action schemas.Action
	check(t, refusal.DataAs(&action))
	if refusal.Type() != schemas.TypeActionRefused || action.By != "token:viewer" || action.Verb != "hold" || action.Leg != noLeg || action.Status != 403 {
		t.Errorf("the refusal became %s %+v", refusal.Type(), action)
	}
	ops.post(hold, "").want(200)
	if by := f.want(t, 1)[0].By; by != "token:ops" {
		t.Errorf("the request was forwarded as from %q", by)
	}

	b.Reconfigure(settings + tokenEntry("auditor", "read"))
	viewer.get("/v1/calls").refused(401, "token")
	b.as("auditor-secret").post(hold, "").refused(403, "control scope")
	if rest, err := io.ReadAll(events.lines); err != nil || strings.Contains(string(rest), "data:") {
		t.Errorf("a withdrawn token's stream went on: %q, %v", rest, err)
	}
	if strings.Contains(b.Logs(), "-secret") {
		t.Error("a token reached the log")
	}
}

func TestAnIdempotencyKeyGivesOneResult(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers("http:\n  tokens:\n"+tokenEntry("one", "control")+tokenEntry("two", "control"))).as("one-secret")
	f, keyed := watchForwarding(b), b.with("Idempotency-Key", "order 7/*.>")
	first := keyed.post(hold, "").want(200)

	b.StopService(service.API) // what answers next shares no memory with what answered first
	b.StartService(service.API)
	b.AwaitReady()
	if again := keyed.post(hold, "{}").want(200); string(again.body) != string(first.body) {
		t.Errorf("the repeat gave %s, and the first %s", again.body, first.body)
	}
	keyed.post("/v1/legs/"+noLeg+"/clear", "").refused(422, "Idempotency-Key")
	f.want(t, 1)

	keyed.as("two-secret").post(hold, "").want(200)
	b.post(hold, "").want(200)
	b.post(hold, "").want(200)
	keys := map[string]bool{}
	for _, act := range f.want(t, 4) {
		keys[act.Key] = true
	}
	if len(keys) != 4 || keys[""] {
		t.Errorf("four different requests went out under the keys %v", keys)
	}

	// An outage is no result: the repeat asks again, as the same request. A refusal is one.
	keyed, dtmf := b.with("Idempotency-Key", "second"), "/v1/legs/"+noLeg+"/dtmf"
	f.failWith(bus.Errorf(503, "busy"))
	keyed.post(dtmf, `{"digits":"1"}`).refused(503, "busy")
	f.failWith(&bus.Error{Code: 409, Field: "digits", Message: "not now"})
	keyed.post(dtmf, `{"digits":"1"}`).refused(409, "body.digits: not now")
	f.failWith(nil)
	keyed.post(dtmf, `{ "digits": "1" }`).refused(409, "body.digits: not now")
	keyed.post(dtmf, `{"digits":"2"}`).refused(422, "Idempotency-Key")
	if acts := f.want(t, 6); acts[4].Key != acts[5].Key {
		t.Errorf("the repeat went out under another key: %+v", acts[4:])
	}
}
