package api_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func TestABadRequestGetsAProblemThatNamesTheField(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	leg, transfer := "/v1/legs/"+noLeg, "/v1/transfers/"+noTransfer
	for _, c := range []struct {
		request, body string
		status        int
		mention       string
	}{
		{"GET /v1/calls?state=busy", "", 422, "query.state"},
		{"GET /v1/calls?since=yesterday", "", 422, "query.since"},
		{"GET /v1/calls?limit=501", "", 422, "query.limit"},
		{"GET /v1/calls?next=nonsense", "", 400, "query.next"},
		{"GET /v1/calls?pary=alice", "", 422, "query.pary"},
		{"GET /v1/transfers?stuck=maybe", "", 422, "query.stuck"},
		{"GET /v1/calls/" + noCall, "", 404, noCall},
		{"GET /v1/calls/*.%3E/messages", "", 404, "*.>"},
		{"GET /v1/calls/" + noCall + "/pcap", "", 404, noCall},
		{"GET /v1/calls/" + noCall + "?at=-1", "", 422, "query.at"},
		{"GET " + transfer + "/ladder", "", 404, noTransfer},
		{"GET /v1/events?call=abc@host", "", 422, "query.call"},
		{"GET /v1/events?type=baton.calls.*", "", 422, "query.type"},
		{"GET /v1/events?from=never", "", 422, "query.from"},
		{"GET /v2/calls", "", 404, "/v2/calls"},
		{"GET /assets/missing.js", "", 404, "missing.js"},
		{"DELETE /v1/calls", "", 405, "GET or POST"},
		{"GET " + leg + "/hold", "", 405, "POST"},
		{"POST " + leg + "/juggle", "", 404, "juggle"},
		{"POST /v1/legs/nonsense/hold", "", 404, "nonsense"},
		{"POST " + leg + "/hold", `{"music":true}`, 422, "body.music"},
		{"POST " + leg + "/deflect", "", 400, "body"},
		{"POST " + leg + "/deflect", `{}`, 422, "body.to"},
		{"POST " + leg + "/dtmf", `{"digits":"12x"}`, 422, "body.digits"},
		{"POST " + leg + "/conference", `{"with":7}`, 422, "body.with"},
		{"POST /v1/calls", `{"from":"sip:a@example.com"}`, 422, "body.to"},
		{"POST /v1/calls", `{"from":"http://example.com","to":"tel:+15550100"}`, 422, "body.from"},
		{"POST /v1/transfers", `{"leg":`, 400, "not JSON"},
		{"POST /v1/transfers", `[]`, 422, "body"},
		{"POST /v1/transfers", `{"to":"sip:c@example.com"}`, 422, "body.leg"},
		{"POST /v1/transfers", `{"leg":"x"}`, 422, "body.to"},
		{"POST /v1/transfers", `{"leg":"x","kind":"warm","to":"sip:c@example.com"}`, 422, "body.kind"},
		{"POST /v1/transfers", `{"leg":"x","kind":"attended"}`, 422, "body.with"},
		{"POST /v1/transfers", `{"leg":"x","with":"y"}`, 422, "body.with"},
		{"POST /v1/transfers", `{"leg":"x","target":"y"}`, 422, "body.target"},
		{"POST /v1/transfers", `{"leg":"x","to":"sip:c@example.com\r\nX-Extra: 1"}`, 422, "body.to"},
		{"POST /v1/transfers", `{"leg":"` + strings.Repeat("x", 1<<20) + `"}`, 413, "too large"},
		{"POST " + transfer + "/complete", `{"style":"bold"}`, 422, "body.style"},
		{"POST " + transfer + "/retry", `{"to":"carol"}`, 422, "body.to"},
		// These are valid, so they get as far as the service that this stack lacks.
		{"POST " + transfer + "/retry", "", 503, "transfers service"},
		{"POST " + transfer + "/complete", "", 503, "transfers service"},
		{"POST " + leg + "/hold", `{}`, 503, "transfers service"},
	} {
		t.Run(c.request, func(t *testing.T) {
			method, path, _ := strings.Cut(c.request, " ")
			// This is the type that curl -d sends.
			b.in(t).with("Content-Type", "application/x-www-form-urlencoded").do(method, path, c.body).refused(c.status, c.mention)
		})
	}
	b.with("Content-Type", "application/xml").post("/v1/calls", "<call/>").refused(415, "application/xml")
	b.with("Last-Event-ID", "soon").get("/v1/events").refused(422, "Last-Event-ID")
	b.with("Last-Event-ID", "99999").get("/v1/events").refused(422, "Last-Event-ID")
	if allow := b.do("PUT", "/v1/transfers", "").header.Get("Allow"); allow != "GET, POST" {
		t.Errorf("Allow: %q", allow)
	}
}

func TestTheOpenAPIDocumentIsCurrent(t *testing.T) {
	t.Parallel()
	saved, err := os.ReadFile("../../docs/openapi.json")
	check(t, err)
	if !bytes.Equal(saved, start(t, noTransfers("")).get("/openapi.json").want(200).body) {
		t.Error("docs/openapi.json is stale: run go generate ./services/api")
	}
}

func TestReadinessFollowsNATS(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	await := func(path string, status int) {
		peers.Eventually(t, func() error {
			if r := b.get(path); r.status != status {
				return fmt.Errorf("%s: %d %s", path, r.status, r.body)
			}
			return nil
		})
	}
	b.get("/readyz").want(http.StatusOK)
	b.NATSLink.Cut()
	peers.Eventually(t, func() error {
		if r := b.get("/readyz"); !bytes.Contains(r.body, []byte("api: not connected to NATS")) {
			return fmt.Errorf("/readyz: %d %s", r.status, r.body)
		}
		return nil
	})
	b.get("/readyz").refused(503, "NATS")
	b.get("/healthz").want(http.StatusOK)
	b.get("/v1/calls").refused(503, "NATS")
	b.get("/v1/events").refused(503, "NATS")
	b.NATSLink.Restore()
	await("/readyz", http.StatusOK)
	await("/v1/calls", http.StatusOK)

	b.StopService(service.Dialogs)
	b.get("/v1/calls").refused(503, "dialogs")
	if metrics := b.get("/metrics").want(200).body; !bytes.Contains(metrics, []byte(`baton_http_requests_total{route="GET /v1/calls",status="503"}`)) {
		t.Errorf("the refusals were not counted:\n%s", metrics)
	}
}
