package subscribers

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	cehttp "github.com/cloudevents/sdk-go/v2/protocol/http"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/notifier"
	"github.com/baton-sip/baton/tests/internal/stack"
)

const secret = "a secret of the receiver's"

// receiver checks each delivery as its author would, and gives the ids of the events in got.
type receiver struct {
	url string
	got chan string
}

func receive(t *testing.T, respond func(w http.ResponseWriter, r *http.Request, id string)) receiver {
	got := make(chan string, 256)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(fmt.Appendf(nil, "%s.%s.%s", r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp"), body))
		if r.Header.Get("webhook-signature") != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
			t.Errorf("a wrong signature: %v", r.Header)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		e, err := cehttp.NewEventFromHTTPRequest(r)
		if err != nil {
			t.Errorf("the SDK cannot read a delivery: %v", err)
			return
		}
		if got <- e.ID(); respond != nil {
			respond(w, r, e.ID())
		}
	}))
	t.Cleanup(server.Close)
	return receiver{server.URL, got}
}

func (r receiver) config(name, more string) string {
	return fmt.Sprintf("\n  - {name: %s, url: %q, secret: %q, %s}", name, r.url+"/?token=hush", secret, more)
}

func TestWebhooksAreFilteredOrderedAndRetried(t *testing.T) {
	t.Parallel()
	var failed atomic.Bool
	crm := receive(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
		if !failed.Swap(true) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	billing := receive(t, nil)
	hung := receive(t, func(_ http.ResponseWriter, r *http.Request, _ string) { <-r.Context().Done() })
	f := startFeed(t, "webhooks:"+crm.config("crm", "")+billing.config("billing", "types: ["+ended+"]")+hung.config("hung.example", ""))
	f.publish("a", started, answered, ended)
	expect(t, hung.got, "a.1")
	expect(t, billing.got, "a.3")
	expect(t, crm.got, "a.1", "a.1", "a.2", "a.3")
	f.awaitMetric(`baton_subscriber_lag{subscriber="webhook:crm"} 0`)
	f.awaitMetric(`baton_subscriber_lag{subscriber="webhook:hung.example"} 3`)

	// A new address takes over what the old one never accepted, and a new filter applies.
	mended := receive(t, nil)
	f.StopService(service.Notifier)
	f.Reconfigure("webhooks:" + mended.config("hung.example", "") + billing.config("billing", "types: ["+ended+"]"))
	f.StartService(service.Notifier)
	expect(t, mended.got, "a.1", "a.2", "a.3")
	f.Reconfigure("webhooks:" + billing.config("billing", "types: [baton.call.s*]"))
	f.AwaitReady()
	f.publish("b", ended, started)
	expect(t, billing.got, "b.2")
}

func TestWhatKeepsFailingIsSetAsideAndCanBeResent(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	elsewhere := receive(t, func(http.ResponseWriter, *http.Request, string) { t.Error("a redirect was followed") })
	crm := receive(t, func(w http.ResponseWriter, r *http.Request, id string) {
		if id != "a.3" && !mended.Load() {
			http.Redirect(w, r, elsewhere.url, http.StatusTemporaryRedirect)
		}
	})
	absent := receiver{url: "http://" + stack.FreeAddress(t)}
	f := startFeed(t, "webhooks:"+crm.config("crm", "attempts: 2")+absent.config("absent", "attempts: 1"))
	f.publish("a", started, answered, ended)
	expect(t, crm.got, "a.1", "a.1", "a.2", "a.2", "a.3")
	f.awaitMetric(`baton_webhook_set_aside{webhook="crm"} 2`)
	f.awaitMetric(`baton_webhook_set_aside{webhook="absent"} 3`)
	if logs := f.Logs(); !strings.Contains(logs, "set an event aside") || strings.Contains(logs, "hush") || strings.Contains(logs, secret) {
		t.Fatal("the log must tell of it, and give no credentials")
	}

	ask := func(subject, name string) (schemas.SetAsidePage, error) {
		return bus.Endpoint[schemas.SetAsideRequest, schemas.SetAsidePage](subject).Call(t.Context(), f.js.Conn(), schemas.SetAsideRequest{Webhook: name})
	}
	if _, err := ask(schemas.SubjectSetAsideList, "*"); !bus.NotFound(err) {
		t.Fatalf("an unknown webhook gave %v", err)
	}
	page, err := ask(schemas.SubjectSetAsideList, "crm")
	if err != nil || len(page.Events) != 2 || page.Events[0].ID != "a.1" || !strings.Contains(page.Events[0].Error, "307") {
		t.Fatalf("listed %+v, %v", page, err)
	}
	if page, err = ask(schemas.SubjectSetAsideResend, "crm"); err != nil || page.Resent != 0 || len(page.Events) != 2 {
		t.Fatalf("resent %+v, %v", page, err)
	}
	mended.Store(true)
	if page, err = ask(schemas.SubjectSetAsideResend, "crm"); err != nil || page.Resent != 2 || len(page.Events) != 0 {
		t.Fatalf("resent %+v, %v", page, err)
	}
	expect(t, crm.got, "a.1", "a.1", "a.2")
	f.awaitMetric(`baton_webhook_set_aside{webhook="crm"} 0`)
}

func TestWebhooksOutlastAnOutageOfNATS(t *testing.T) {
	t.Parallel()
	crm := receive(t, nil)
	f := startFeed(t, "webhooks:"+crm.config("crm", ""))
	f.NATSLink.Cut()
	f.publish("a", started, ended)
	f.NATSLink.Restore()
	expect(t, crm.got, "a.1", "a.2")
}

func TestReplicasShareAWebhook(t *testing.T) {
	t.Parallel()
	crm := receive(t, nil)
	f := startFeed(t, "webhooks:"+crm.config("crm", ""))
	second := *f.Config()
	second.Name = "second"
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	env := service.Env{
		Config: config.NewLive(&second), Log: slog.New(slog.DiscardHandler), NATS: f.NATS(),
		Metrics: prometheus.NewRegistry(), Health: &service.Health{},
	}
	go func() { done <- notifier.Run(ctx, env) }()
	defer func() {
		cancel()
		must(t, take(t, done))
	}()

	const calls = 20
	seen := map[string]int{}
	for round := range 2 {
		for i := range calls {
			f.publish(fmt.Sprint("c", i), started, answered, ended)
		}
		for range 3 * calls {
			call, sequence, _ := strings.Cut(take(t, crm.got), ".")
			if seen[call]++; sequence != fmt.Sprint(seen[call]) {
				t.Fatalf("event %s of %s came in place %d", sequence, call, seen[call])
			}
		}
		if round == 0 {
			f.awaitMetric(`baton_subscriber_lag{subscriber="webhook:crm"} 0`)
			f.StopService(service.Notifier)
		}
	}
}
