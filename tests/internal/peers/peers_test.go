//go:build interop

// These tests prove the test equipment against Kamailio, with no Baton in the path.
package peers_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/pki"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func TestMain(m *testing.M) { peers.Main(m) }

func phone(t *testing.T, name, server string, b auto.Behaviour, tolerate ...scripted.Rule) *auto.Phone {
	return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: server, Tolerate: tolerate}, Behaviour: b})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantResult(t *testing.T, f *auto.Referral, want int) {
	t.Helper()
	if status, err := f.Wait(peers.Context(t)); status != want {
		t.Fatalf("the REFER ended with %d, %v; want %d", status, err, want)
	}
}

func TestBaresipHearsWhomItIsTransferredTo(t *testing.T) {
	proxy := peers.StartKamailio(t, peers.KamailioOptions{Password: "secret"})
	start := func(user, transport string, manual bool) *peers.Baresip {
		return peers.StartBaresip(t, peers.BaresipOptions{User: user, Server: proxy.Addr, Password: "secret", Transport: transport, Manual: manual})
	}
	alice, bob, carol := start("alice", "tcp", false), start("bob", "", false), start("carol", "", true)
	bob.Dial(alice.AOR)
	bob.AwaitHearing(alice)
	alice.AwaitHearing(bob)
	alice.Command("hold", "")
	alice.AwaitHearing()
	alice.Transfer(carol.AOR)
	carol.Answer()
	bob.AwaitHearing(carol)
	alice.AwaitIdle()
	bob.HangUp()
	carol.AwaitHearing()
}

// Debian's Kamailio has TLS in another package, so a scripted phone is the registrar here.
func TestBaresipRegistersOverTLS(t *testing.T) {
	ca, err := pki.New(t.TempDir())
	must(t, err)
	secure, err := ca.Client("localhost")
	must(t, err)
	registrar, err := scripted.Open(scripted.Config{Name: "registrar", Transport: "tls", TLS: secure, Handle: func(r *scripted.Received) {
		if err := r.Tx.Respond(200, scripted.Options{Headers: []wire.Header{{Name: "Contact", Value: r.Get("Contact")}}}); err != nil {
			t.Error(err)
		}
	}})
	must(t, err)
	defer registrar.Close()
	peers.StartBaresip(t, peers.BaresipOptions{User: "alice", Server: registrar.Addr(), Domain: "localhost", Transport: "tls", CAFile: ca.CAFile})
}

func TestKamailioRingsThePreferredContact(t *testing.T) {
	proxy := peers.StartKamailio(t, peers.KamailioOptions{Domain: "branch.example"})
	device := func(name string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, User: "carol", Server: proxy.Addr, Domain: "branch.example"}})
	}
	desk, mobile := device("desk"), device("mobile")
	_, err := phone(t, "bob", proxy.Addr, auto.Behaviour{}).Call(peers.Context(t), desk.AOR(), wire.Header{Name: "Accept-Contact", Value: mobile.Contact()})
	must(t, err)
	if desk.Rung() != 0 || mobile.Rung() != 1 {
		t.Fatalf("the desk phone rang %d times, and the mobile %d", desk.Rung(), mobile.Rung())
	}
}

func TestSoftphonesFollowReferAndReplaces(t *testing.T) {
	for name, start := range map[string]func(testing.TB, string, string) *peers.Softphone{"linphone": peers.StartLinphone, "twinkle": peers.StartTwinkle} {
		t.Run(name, func(t *testing.T) {
			proxy := peers.StartKamailio(t, peers.KamailioOptions{})
			bob := start(t, "bob", proxy.Addr)
			// Twinkle's BYE can overtake its last NOTIFY, which has the lower CSeq.
			alice := phone(t, "alice", proxy.Addr, auto.Behaviour{}, scripted.RuleVersion, scripted.RuleCSeq)
			carol := phone(t, "carol", proxy.Addr, auto.Behaviour{}, scripted.RuleVersion)
			ctx := peers.Context(t)
			first, err := alice.Call(ctx, bob.AOR)
			must(t, err)
			consultation, err := alice.Call(ctx, carol.AOR())
			must(t, err)
			wantResult(t, first.ReferTo(consultation), 200)
			if calls := carol.History(); len(calls) != 2 || calls[0].Report().EndedBy != "replaced" {
				t.Fatalf("carol has had %d calls, and the first was not replaced", len(calls))
			}
		})
	}
}

func TestSIPpCountsItsCalls(t *testing.T) {
	proxy := peers.StartKamailio(t, peers.KamailioOptions{})
	if stats := peers.RunSIPp(t, proxy.Addr, 5, 50); stats.Successful != 0 || stats.Failed != 5 {
		t.Fatalf("with nobody to answer: %+v", stats)
	}
	peers.StartSIPpServer(t, proxy.Addr)
	if stats := peers.RunSIPp(t, proxy.Addr, 50, 50); stats.Successful != 50 || stats.Failed != 0 {
		t.Fatalf("%+v", stats)
	}
}

func TestAutomaticPhonesTransfer(t *testing.T) {
	proxy := peers.StartKamailio(t, peers.KamailioOptions{Password: "secret"})
	start := func(name, transport string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: proxy.Addr, Password: "secret", Transport: transport}})
	}
	alice, bob, carol := start("alice", "udp"), start("bob", "tcp"), start("carol", "udp")
	ctx := peers.Context(t)
	call, err := alice.Call(ctx, bob.AOR())
	must(t, err)
	must(t, call.Hold(ctx))
	if !call.OnHold() || alice.TalksTo(bob) {
		t.Fatal("the hold had no effect")
	}
	carol.Behave(auto.Behaviour{Refuse: 486})
	wantResult(t, call.Refer(carol.AOR()), 486)
	bob.Behave(auto.Behaviour{Refer: auto.Unsupported})
	wantResult(t, call.Refer(carol.AOR()), 501)
	must(t, call.Retrieve(ctx))
	if !alice.TalksTo(bob) {
		t.Fatal("the call was not restored")
	}

	bob.Behave(auto.Behaviour{})
	carol.Behave(auto.Behaviour{})
	consultation, err := alice.Call(ctx, carol.AOR())
	must(t, err)
	wantResult(t, call.ReferTo(consultation), 200)
	peers.Eventually(t, func() error {
		if !bob.TalksTo(carol) || !alice.Idle() || carol.Rung() != 3 {
			return fmt.Errorf("bob talks to carol: %t, alice is idle: %t, carol rang %d times", bob.TalksTo(carol), alice.Idle(), carol.Rung())
		}
		return nil
	})
}

func TestAutomaticPhonesCarryManyCalls(t *testing.T) {
	const workers, each = 20, 100
	proxy := peers.StartKamailio(t, peers.KamailioOptions{})
	start := func(name string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: proxy.Addr}, Forget: true})
	}
	alice, bob := start("alice"), start("bob")
	ctx := peers.Context(t)
	var callers sync.WaitGroup
	for range workers {
		callers.Go(func() {
			for range each {
				if _, err := alice.Call(ctx, bob.AOR()); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	callers.Wait()
	if up := len(bob.Calls()); up != workers*each || bob.Rung() != up {
		t.Fatalf("bob rang %d times and has %d calls, want %d", bob.Rung(), up, workers*each)
	}
}
