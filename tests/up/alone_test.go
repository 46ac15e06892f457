package up_test

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestServicesAloneWaitForNATSAndTemporal(t *testing.T) {
	t.Parallel()
	data, nats, temporal := t.TempDir(), stack.FreeAddress(t), stack.FreeAddress(t)
	running := map[string]*stack.Process{}
	for _, name := range []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, service.API} {
		address := stack.FreeAddress(t)
		running["http://"+address] = stack.Spawn(t, "baton-"+name,
			"--data", data, "--sip", "127.0.0.1:0", "--http", address, "--nats", nats, "--temporal", temporal)
		awaitGet(t, "http://"+address+"/healthz", http.StatusOK)
		// The edge connects calls without NATS, so it may be ready already.
		if name != service.Edge {
			awaitGet(t, "http://"+address+"/readyz", http.StatusServiceUnavailable)
		}
	}

	host, port, err := net.SplitHostPort(nats)
	check(t, err)
	stack.Spawn(t, "baton-nats", "-a", host, "-p", port, "-js", "-sd", t.TempDir())
	stack.Spawn(t, "baton-temporal", "--data", data, "--temporal", temporal, "--temporal-ui", "127.0.0.1:0")
	for url := range running {
		awaitGet(t, url+"/readyz", http.StatusOK)
		if metrics := awaitGet(t, url+"/metrics", http.StatusOK); !strings.Contains(metrics, "go_goroutines") {
			t.Errorf("the metrics at %s are:\n%s", url, metrics)
		}
	}
	for _, p := range running {
		p.Stop()
	}
}
