package up_test

import (
	"crypto/md5"
	"fmt"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestTheFocusWorksBehindAGuardedEdge(t *testing.T) {
	t.Parallel()
	open := func(s *stack.Stack, name string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{
			Config:    scripted.Config{Name: name, Password: "secret", Server: s.SIP, Domain: "example.com"},
			Behaviour: auto.Behaviour{Stay: true},
		})
	}
	s := stack.Start(t, stack.Options{Without: []string{service.Transfers}, Config: fmt.Sprintf(`
domains: [example.com]
defaults: {refer: relay}
users:
  - {name: alice, md5: "%x", may_dial: []}
  - {name: bob, md5: "%x"}
trunks: [{name: carrier, uri: "sip:%s"}]
routes: [{prefix: "+", trunks: [carrier]}]
`, md5.Sum([]byte("alice:example.com:secret")), md5.Sum([]byte("bob:example.com:secret")), stack.FreeAddress(t))})
	alice, bob, ctx := open(s, "alice"), open(s, "bob"), peers.Context(t)

	conference, err := alice.Call(ctx, s.Config().Conference.Factory)
	check(t, err)
	if status, err := conference.Refer("sip:+15550100@example.com").Wait(ctx); status != 403 {
		t.Errorf("asking the focus for a number that alice may not dial gave %d, %v", status, err)
	}
	if status, err := conference.Refer("sip:bob@example.com").Wait(ctx); status != 200 {
		t.Fatalf("asking the focus for bob gave %d, %v", status, err)
	}
	invited, err := bob.Incoming(ctx)
	check(t, err)
	check(t, invited.Hold(ctx))
	check(t, invited.Retrieve(ctx))
	check(t, invited.HangUp(ctx))
}
