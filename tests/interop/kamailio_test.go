//go:build interop

package interop

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

// Section 4.5.3 of draft-ietf-sip-cc-transfer-04: the Contact that answered the consultation
// takes no call from outside, so the second REFER goes through its forking proxy.
func TestFallbackThroughAForkingProxy(t *testing.T) {
	const domain = "branch.example"
	proxy := peers.StartKamailio(t, peers.KamailioOptions{Domain: domain})
	b := start(t, fmt.Sprintf("trunks: [{name: branch, uri: 'sip:%s', sources: ['%[1]s']}]\nroutes: [{domain: %s, trunks: [branch]}]\n", proxy.Addr, domain))
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})

	var guarded atomic.Pointer[auto.Phone]
	desk := peers.StartPhone(t, auto.Config{Config: scripted.Config{
		Name: "desk", User: "carol", Server: proxy.Addr, Domain: domain,
		Handle: func(r *scripted.Received) {
			if r.Initial && strings.Contains(r.List("Via")[0], proxy.Addr) {
				guarded.Load().Behave(auto.Behaviour{})
			} else if r.Initial {
				guarded.Load().Behave(auto.Behaviour{Refuse: 404})
			}
		},
	}})
	guarded.Store(desk)
	mobile := peers.StartPhone(t, auto.Config{
		Config: scripted.Config{Name: "mobile", User: "carol", Server: proxy.Addr, Domain: domain}, Behaviour: auto.Behaviour{OnDemand: true},
	})
	talk := func(one, other *auto.Phone) {
		t.Helper()
		peers.Eventually(t, func() error {
			if !one.TalksTo(other) || !mobile.Idle() {
				return fmt.Errorf("%s does not talk to %s, or the mobile still rings", one.Name(), other.Name())
			}
			return nil
		})
	}

	_, err := bob.Call(peers.Context(t), alice.AOR())
	must(t, err)
	transfer := b.transfer(schemas.TransferRequest{Leg: b.leg(alice.AOR(), bob.AOR()), Kind: schemas.Consult, To: desk.AOR()})
	b.awaitTransfer(schemas.TransferConsulting)
	talk(alice, desk)
	b.post(transfer+"/complete", map[string]schemas.Style{"style": schemas.StyleExpose})
	talk(bob, desk)

	attempts := b.awaitTransfer(schemas.TransferSucceeded).Attempts
	if len(attempts) != 2 || !strings.Contains(attempts[0].To, desk.Addr()) || !strings.Contains(attempts[1].To, desk.AOR()) {
		t.Errorf("want a REFER to the Contact and then one to the address, got %+v", attempts)
	}
	if mobile.Rung() != 1 {
		t.Errorf("the mobile rang %d times, want once, for the consultation", mobile.Rung())
	}
}
