package network

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/config"
)

const examples = "../../deploy/examples"

// onLoopback puts a scenario's phones in the place of an example's peers, so that no name is looked up.
var onLoopback = strings.NewReplacer(
	`"0.0.0.0:5060", advertise: sip.example.com`, `"$sip"`,
	"192.0.2.10:5060", "$pbx.addr",
	"carrier.example.net", "$carrier.addr", "198.51.100.0/24", "$carrier.addr",
	"standby.example.net", "$standby.addr", "203.0.113.0/24", "$standby.addr",
	"${ALICE_MD5}", "$alice.md5", "${BOB_MD5}", "$bob.md5", "${CAROL_MD5}", "$carol.md5", "${CARRIER_PASSWORD}", "secret",
)

var exercises = map[string]string{
	"phones.yaml": `
phones alice bob carol password=secret auto=progress
phone stranger unregistered
stranger => INVITE $alice 407
bob => INVITE sip:x@$stranger.addr 403
bob calls alice
alice => REFER 202 | Refer-To: <$carol>
bob <= REFER
bob/2 calls carol referred
bob => NOTIFY frag=200
alice <= NOTIFY frag=200
alice => BYE
bob <= BYE
bob <-> carol
`,
	"pbx.yaml": `
phone alice unregistered
phones pbx carrier unregistered
alice -> REGISTER
pbx <- REGISTER | Path -> path
pbx -> 200 | Contact: <$alice.contact>;expires=600
alice <- 200
pbx/out calls carrier/out sip:+441614960000@$domain 486
alice/out calls pbx/out sip:+441614960000@$domain 486
alice/out => INVITE sip:+19005550100@$domain 403
carrier calls pbx sip:+442079460000@$domain
pbx/in calls alice $alice.contact | Route: $path
alice => REFER 403 | Refer-To: <sip:+19005550100@$domain>
alice => pbx/in REFER 202 | Refer-To: <sip:101@$domain>
pbx/in => alice NOTIFY frag=200
until GET /v1/transfers | transfers.0.state = succeeded
`,
	"carrier.yaml": `
phones alice bob password=secret auto=progress
phones carrier standby unregistered auto=options
carrier calls alice
alice => REFER 403 | Refer-To: <tel:+449098790000>
alice => REFER 202 | Refer-To: <tel:+441614960000>
carrier/out <= INVITE 503
standby <- INVITE media=carrier
standby -> 407 | Proxy-Authenticate: Digest realm="carrier", nonce="one"
standby <= INVITE | Proxy-Authorization: username="office"
carrier <= INVITE media=standby
alice <= NOTIFY frag=200
alice => BYE
carrier <-> standby
until GET /v1/transfers | transfers.0.state = succeeded | transfers.0.attempts.method = splice
standby => carrier BYE
`,
}

func TestExamples(t *testing.T) {
	files := must(os.ReadDir(examples))
	if len(files) != len(exercises) {
		t.Fatalf("%s has %d files, and %d are exercised", examples, len(files), len(exercises))
	}
	for name, flow := range exercises {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			text := must(os.ReadFile(filepath.Join(examples, name)))
			source := config.Source{Lookup: func(string) (string, bool) { return strings.Repeat("a", 32), true }}
			if cfg, err := source.Parse(text); err != nil || !cfg.Guarded() {
				t.Fatalf("it must load as it is, and turn strangers away: %v", err)
			}
			play(t, configBlock(onLoopback.Replace(string(text)))+flow, nil, nil)
		})
	}
}
