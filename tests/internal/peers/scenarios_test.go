//go:build interop

package peers_test

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/tests/internal/peers"
)

// notKamailio says why a proxy scenario does not hold for Kamailio as it is configured here.
var notKamailio = map[string]string{
	"transports":         "has no TLS or WebSocket module",
	"register-too-brief": "lengthens a short interval instead",
	"loop":               "has no loop detection",
}

// An independent proxy passing the same files shows that they describe SIP, and not just Baton.
func TestProxyScenariosHoldForKamailio(t *testing.T) {
	files := os.DirFS("../../scenarios/proxy")
	names, err := fs.Glob(files, "*.flow")
	if len(names) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, name := range names {
		title := strings.TrimSuffix(name, ".flow")
		if notKamailio[title] != "" {
			continue
		}
		variants, err := scenario.Load(files, name)
		must(t, err)
		for _, s := range variants {
			t.Run(path.Join(title, s.Variant), func(t *testing.T) {
				t.Parallel()
				must(t, s.Run(t.Context(), scenario.Options{Out: t.Output(), Start: func(config string) (scenario.Server, error) {
					var c struct{ SIP map[string]time.Duration }
					err := yaml.Unmarshal([]byte(config), &c)
					o := peers.KamailioOptions{RingTimeout: c.SIP["ring_timeout"], ResponseTimeout: c.SIP["response_timeout"]}
					return scenario.Server{SIP: peers.StartKamailio(t, o).Addr}, err
				}}))
			})
		}
	}
}
