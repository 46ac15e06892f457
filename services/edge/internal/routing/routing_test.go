package routing

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
)

const settings = `
domains: [example.com]
conference: {factory: "sip:8000@192.0.2.8"}
users:
  - {name: alice, md5: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa}
  - {name: bob}
  - {name: away}
  - {name: mallory, may_dial: ["+44*", "*@partner.example"]}
trunks:
  - {name: carrier, uri: "sip:192.0.2.1"}
  - {name: standby, uri: "sip:192.0.2.2"}
routes:
  - {prefix: "+", trunks: [carrier, standby]}
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newRouter(t *testing.T) *Router {
	cfg := must(config.Source{}.Parse([]byte(settings)))
	listener := flow.Flow{Transport: flow.UDP, Local: "192.0.2.9:5060", Remote: netip.MustParseAddrPort("192.0.2.9:5060")}
	r := &Router{
		Domain: NewDomain(cfg.Domains, []flow.Flow{listener}), Config: config.NewLive(cfg),
		Registrar: registrar.New(func() []byte { return nil }), Down: map[string]bool{},
	}
	for _, b := range [][2]string{
		{"bob", "<sip:bob@10.0.0.2>"}, {"removed", "<sip:removed@10.0.0.3>"},
		{"mallory", "<sip:bob@example.com>, <sip:bob@10.0.0.2>, <sip:+1900@192.0.2.1>, <sip:ceo@partner.example>, <sip:conf-1@192.0.2.8>"},
	} {
		m := &sipmsg.Message{Method: sipmsg.Register}
		m.Add("Contact", b[1])
		if status, _ := r.Registrar.Register(registrar.Request{Message: m, User: b[0], AOR: r.AOR(b[0]), Flow: listener, Now: time.Now()}, cfg); status != 200 {
			t.Fatalf("%s's REGISTER got %d", b[0], status)
		}
	}
	return r
}

// route returns a refusal's status, or each target's account or else its hop.
func route(r *Router, from config.Account, uri string) string {
	plan, why := r.Plan(must(sipmsg.ParseURI(uri)), &sipmsg.Message{}, from, time.Now())
	if why != nil {
		return fmt.Sprint(why.Status)
	}
	var targets []string
	for _, stage := range plan.Stages {
		for _, target := range stage {
			if target.Account == "" {
				target.Account = config.Account(target.Hop.String())
			}
			targets = append(targets, string(target.Account))
		}
	}
	return strings.Join(targets, " ")
}

func TestWhoReachesWhat(t *testing.T) {
	const both = "trunk:carrier trunk:standby"
	r := newRouter(t)
	for _, c := range []struct {
		from       config.Account
		uri, want  string
		byTransfer bool
	}{
		{"user:alice", "sip:bob@example.com", "user:bob", true},
		{"user:alice", "sip:bob@192.0.2.9", "user:bob", true},
		{"user:alice", "sip:bob@10.0.0.2", "user:bob", true},
		{"user:alice", "sip:bob@example.com;gr=x", "480", true},
		{"user:alice", "sip:away@example.com", "480", true},
		{"user:alice", "sip:removed@example.com", "404", true},
		{"user:alice", "sip:removed@10.0.0.3", "403", false},
		{"user:alice", "tel:+1900", both, true},
		{"user:alice", "sip:001900p1@example.com", "404", false},
		{"user:alice", "sip:ceo@partner.example", "403", false},
		{"user:alice", "sip:conf-1@192.0.2.8", "sip:conf-1@192.0.2.8", true},
		{"user:alice", "sip:8000@192.0.2.8", "sip:8000@192.0.2.8", true},
		{"user:alice", "sip:+1900@192.0.2.8", "403", false},
		{"user:mallory", "tel:+44-20", both, true},
		{"user:mallory", "sip:+1900@192.0.2.1", "403", false},
		{"user:mallory", "sip:+4420@192.0.2.1", "403", false},
		{"user:mallory", "sip:x%40partner.example@other.example", "403", false},
		{"user:mallory", "sip:ceo@partner.example;MADDR=192.0.2.1", "sip:ceo@partner.example", true},
		{"user:removed", "tel:+4420", "403", false},
		{"trunk:carrier", "sip:bob@example.com", "user:bob", true},
		{"trunk:carrier", "tel:+4420", "403", false},
		{"", "tel:+4420", "403", false},
		{Anyone, "tel:+1900", both, true},
	} {
		if got := route(r, c.from, c.uri); got != c.want {
			t.Errorf("%s calls %s: got %s, want %s", c.from, c.uri, got, c.want)
		}
		if got := r.MayReach(must(sipmsg.ParseURI(c.uri)), c.from, time.Now()); got != c.byTransfer {
			t.Errorf("%s transfers to %s: allowed is %t", c.from, c.uri, got)
		}
	}
}

func TestATrunkThatIsDownIsTriedOnlyIfAllAre(t *testing.T) {
	r := newRouter(t)
	for _, c := range [][2]string{{"carrier", "trunk:standby"}, {"standby", "trunk:carrier trunk:standby"}} {
		if r.Down[c[0]] = true; route(r, Anyone, "tel:+44") != c[1] {
			t.Errorf("with %v down, got %s", r.Down, route(r, Anyone, "tel:+44"))
		}
	}
}
