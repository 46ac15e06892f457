package monitoring

import (
	"crypto/md5"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

const settings = `
users: [%s]
trunks: [{name: carrier, uri: "sip:%s", sources: [%[2]q], probe: 1s}]
webhooks: [{name: crm, url: %q}]
sip: {hep: %q}
telemetry: {log_format: json, log_level: debug, otlp: %q}
`

// observed is a Baton of five processes that has carried one transfer, with all that it sent out meanwhile.
type observed struct {
	processes map[string]*stack.Process
	urls      map[string]string
	sip       string
	traces    *collector
	homer     *homer
	bob       *auto.Phone
	call      schemas.Call
	transfer  schemas.Transfer
}

func TestWhatOperatorsSeeOfATransfer(t *testing.T) {
	o := start(t)
	o.carryTransfer(t)
	t.Run("metrics", o.checkMetrics)
	t.Run("logs", o.checkLogs)
	t.Run("trace", o.checkTrace)
	t.Run("HEP", o.checkHEP)
}

func start(t *testing.T) *observed {
	o := &observed{
		processes: map[string]*stack.Process{}, urls: map[string]string{},
		sip: stack.FreeAddress(t), traces: startCollector(t), homer: startHomer(t),
	}
	crm := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(crm.Close)
	carrier := peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: "carrier", Server: o.sip}, Unregistered: true})
	var users []string
	for _, name := range []string{"alice", "bob", "carol"} {
		users = append(users, fmt.Sprintf(`{name: %s, md5: "%x"}`, name, md5.Sum([]byte(name+":"+o.sip+":"+password))))
	}
	data, nats := t.TempDir(), stack.FreeAddress(t)
	file := filepath.Join(data, "baton.yaml")
	check(t, os.WriteFile(file, fmt.Appendf(nil, settings, strings.Join(users, ", "), carrier.Addr(), crm.URL, o.homer.address, o.traces.url), 0o600))

	host, port, err := net.SplitHostPort(nats)
	check(t, err)
	stack.Spawn(t, "baton-nats", "-a", host, "-p", port, "-js", "-sd", t.TempDir())
	temporal, _ := stack.Temporal(t)
	for _, name := range []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, service.API} {
		address := stack.FreeAddress(t)
		o.urls[name] = "http://" + address
		o.processes[name] = stack.Spawn(t, "baton-"+name,
			"--config", file, "--data", data, "--sip", o.sip, "--http", address, "--nats", nats, "--temporal", temporal)
	}
	for _, url := range o.urls {
		peers.Eventually(t, func() error {
			_, err := send(t, http.MethodGet, url+"/readyz", "")
			return err
		})
	}
	return o
}

const password = "correct-horse"

// carryTransfer has bob call alice, and alice hand him to carol by the API.
func (o *observed) carryTransfer(t *testing.T) {
	phone := func(name string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: o.sip, Password: password}})
	}
	alice, carol, api := phone("alice"), phone("carol"), o.urls[service.API]
	o.bob = phone("bob")
	_, err := o.bob.Call(peers.Context(t), alice.AOR())
	check(t, err)
	peers.Eventually(t, func() error {
		var page struct{ Calls []schemas.Call }
		if err := decode(t, http.MethodGet, api+"/v1/calls?state=answered", "", &page); err != nil {
			return err
		} else if len(page.Calls) != 1 {
			return fmt.Errorf("%d calls are answered", len(page.Calls))
		}
		o.call = page.Calls[0]
		return nil
	})
	leg := o.call.Legs[slices.IndexFunc(o.call.Legs, func(l schemas.Leg) bool { return l.Party == alice.AOR() })]
	check(t, decode(t, http.MethodPost, api+"/v1/transfers", fmt.Sprintf(`{"leg":%q,"to":%q}`, leg.ID, carol.AOR()), &o.transfer))
	peers.Eventually(t, func() error {
		if err := decode(t, http.MethodGet, api+"/v1/transfers/"+o.transfer.ID, "", &o.transfer); err != nil {
			return err
		} else if o.transfer.State != schemas.TransferSucceeded {
			return fmt.Errorf("the transfer is %+v", o.transfer)
		}
		return nil
	})
}

// send returns the body of a 2xx response.
func send(t *testing.T, method, url, body string) ([]byte, error) {
	req, err := http.NewRequestWithContext(peers.Context(t), method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	answer, err := io.ReadAll(res.Body)
	if res.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s %s: %s %s", method, url, res.Status, answer)
	}
	return answer, err
}

func decode(t *testing.T, method, url, body string, into any) error {
	answer, err := send(t, method, url, body)
	if err != nil {
		return err
	}
	return json.Unmarshal(answer, into)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
