//go:build interop

// Package interop puts real softphones, a real proxy and SIPp through Baton.
package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"testing"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestMain(m *testing.M) {
	// The stack builds Temporal inside the namespace, where no module can be fetched. If this fails, so does that, and says why.
	_ = exec.Command("go", "list", "-deps", "github.com/baton-sip/baton/deploy/embedded/cmd/baton-temporal").Run()
	peers.Main(m)
}

// baton is a running stack with a client for its API.
type baton struct {
	*stack.Stack
	t *testing.T
}

func start(t *testing.T, config string) baton {
	return baton{stack.Start(t, stack.Options{Config: config}), t}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b baton) request(method, path string, body, into any) {
	b.t.Helper()
	var payload bytes.Buffer
	if body != nil {
		must(b.t, json.NewEncoder(&payload).Encode(body))
	}
	request, err := http.NewRequestWithContext(peers.Context(b.t), method, b.HTTP+path, &payload)
	must(b.t, err)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	must(b.t, err)
	text, err := io.ReadAll(response.Body)
	must(b.t, err)
	must(b.t, response.Body.Close())
	if response.StatusCode/100 != 2 {
		b.t.Fatalf("%s %s: %s %s", method, path, response.Status, text)
	}
	if into != nil {
		must(b.t, json.Unmarshal(text, into))
	}
}

func (b baton) post(path string, body any) {
	b.t.Helper()
	b.request(http.MethodPost, path, body, nil)
}

// leg waits for party to have a confirmed leg that faces remote, or anyone if that is empty, and returns its id.
func (b baton) leg(party, remote string) (id string) {
	b.t.Helper()
	peers.Eventually(b.t, func() error {
		var page struct{ Calls []schemas.Call }
		b.request(http.MethodGet, "/v1/calls?party="+url.QueryEscape(party), nil, &page)
		for _, call := range page.Calls {
			for _, leg := range call.Legs {
				if leg.Party == party && (remote == "" || leg.Remote == remote) && leg.State == schemas.LegConfirmed {
					id = leg.ID
					return nil
				}
			}
		}
		return fmt.Errorf("%s has no confirmed leg with %s: %+v", party, remote, page.Calls)
	})
	return id
}

// transfer starts a transfer and returns its path.
func (b baton) transfer(request schemas.TransferRequest) string {
	b.t.Helper()
	var started schemas.Transfer
	b.request(http.MethodPost, "/v1/transfers", request, &started)
	return "/v1/transfers/" + started.ID
}

// awaitTransfer waits for the stack's only transfer to reach a state.
func (b baton) awaitTransfer(want schemas.TransferState) schemas.Transfer {
	b.t.Helper()
	var page struct{ Transfers []schemas.Transfer }
	peers.Eventually(b.t, func() error {
		b.t.Helper()
		page.Transfers = nil
		b.request(http.MethodGet, "/v1/transfers", nil, &page)
		if len(page.Transfers) == 1 && page.Transfers[0].State == want {
			return nil
		}
		err := fmt.Errorf("want one transfer that is %s, got %+v", want, page.Transfers)
		if len(page.Transfers) > 0 && page.Transfers[0].State.Ended() {
			b.t.Fatal(err)
		}
		return err
	})
	return page.Transfers[0]
}
