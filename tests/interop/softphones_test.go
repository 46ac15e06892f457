//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func TestSoftphonesAreTransferred(t *testing.T) {
	softphones := map[string]func(testing.TB, string, string) *peers.Softphone{"linphone": peers.StartLinphone, "twinkle": peers.StartTwinkle}
	for name, startBob := range softphones {
		for _, kind := range []schemas.TransferKind{schemas.Blind, schemas.Attended} {
			for _, origin := range []schemas.Origin{schemas.FromPhone, schemas.FromAPI} {
				t.Run(fmt.Sprint(name, "/", kind, "/", origin), func(t *testing.T) {
					b := start(t, "")
					transferSoftphone(t, b, startBob(t, "bob", b.SIP), kind, origin)
				})
			}
		}
	}
}

func transferSoftphone(t *testing.T, b baton, bob *peers.Softphone, kind schemas.TransferKind, origin schemas.Origin) {
	// These softphones raise their SDP version when they like.
	alice, carol := b.phone("alice", auto.Behaviour{}, scripted.RuleVersion), b.phone("carol", auto.Behaviour{}, scripted.RuleVersion)
	ctx := peers.Context(t)
	call, err := alice.Call(ctx, bob.AOR)
	must(t, err)

	request := schemas.TransferRequest{Leg: b.leg(alice.AOR(), bob.AOR), Kind: kind, To: carol.AOR()}
	refer := func() *auto.Referral { return call.Refer(carol.AOR()) }
	if kind == schemas.Attended {
		must(t, call.Hold(ctx))
		consultation, err := alice.Call(ctx, carol.AOR())
		must(t, err)
		request.To, request.With = "", b.leg(alice.AOR(), carol.AOR())
		refer = func() *auto.Referral { return call.ReferTo(consultation) }
	}
	if origin == schemas.FromAPI {
		b.transfer(request)
	} else if status, err := refer().Wait(ctx); status != 200 {
		t.Fatalf("alice was told %d: %v", status, err)
	}

	if got := b.awaitTransfer(schemas.TransferSucceeded); len(got.Attempts) != 1 || got.Attempts[0].Method != schemas.MethodRefer {
		t.Errorf("want one attempt by REFER, got %+v", got.Attempts)
	}
	peers.Eventually(t, func() error {
		calls := carol.Calls()
		// Linphone leaves the port out of its From.
		if len(calls) != 1 || !strings.HasPrefix(calls[0].Remote, "sip:bob@") || !calls[0].Sending() || !calls[0].Receiving() || !alice.Idle() {
			return fmt.Errorf("want carol in one call, with bob, and alice in none: carol has %+v, alice %+v", calls, alice.Calls())
		}
		return nil
	})
	if first := carol.History()[0].Report(); kind == schemas.Attended && first.EndedBy != "replaced" {
		t.Errorf("the consultation was ended by %q, and not replaced", first.EndedBy)
	}
}
