//go:build interop

package interop

import (
	"crypto/md5"
	"fmt"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/pki"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func (b baton) baresip(user string) *peers.Baresip {
	b.t.Helper()
	return peers.StartBaresip(b.t, peers.BaresipOptions{User: user, Server: b.SIP})
}

func (b baton) phone(name string, behaviour auto.Behaviour, tolerate ...scripted.Rule) *auto.Phone {
	b.t.Helper()
	return peers.StartPhone(b.t, auto.Config{Config: scripted.Config{Name: name, Server: b.SIP, Tolerate: tolerate}, Behaviour: behaviour})
}

func talking(one, other *peers.Baresip) {
	one.AwaitHearing(other)
	other.AwaitHearing(one)
}

// inCall starts alice, and bob who has called her.
func (b baton) inCall() (alice, bob *peers.Baresip) {
	alice, bob = b.baresip("alice"), b.baresip("bob")
	bob.Dial(alice.AOR)
	talking(alice, bob)
	return alice, bob
}

func TestBaresipIsTransferredByPhone(t *testing.T) {
	b := start(t, "")
	alice, bob := b.inCall()
	carol := b.baresip("carol")
	alice.Transfer(carol.AOR)
	talking(bob, carol)
	alice.AwaitIdle()
	if got := b.awaitTransfer(schemas.TransferSucceeded); got.Origin != schemas.FromPhone {
		t.Errorf("no workflow managed the REFER: %+v", got)
	}
}

func TestBaresipIsTransferredByAPI(t *testing.T) {
	for _, method := range []schemas.Method{schemas.MethodRefer, schemas.MethodSplice} {
		t.Run(string(method), func(t *testing.T) {
			b := start(t, "")
			alice, bob := b.inCall()
			carol := b.baresip("carol")
			b.transfer(schemas.TransferRequest{Leg: b.leg(alice.AOR, bob.AOR), Kind: schemas.Blind, To: carol.AOR, Method: method})
			talking(bob, carol)
			alice.AwaitIdle()
			if got := b.awaitTransfer(schemas.TransferSucceeded); len(got.Attempts) != 1 || got.Attempts[0].Method != method {
				t.Errorf("want one attempt by %s, got %+v", method, got.Attempts)
			}
			bob.HangUp()
			carol.AwaitIdle()
		})
	}
}

func TestBusyTargetReturnsTheCaller(t *testing.T) {
	b := start(t, "")
	alice, bob := b.inCall()
	carol := b.phone("carol", auto.Behaviour{Refuse: 486})
	b.transfer(schemas.TransferRequest{Leg: b.leg(alice.AOR, bob.AOR), Kind: schemas.Blind, To: carol.AOR()})
	if got := b.awaitTransfer(schemas.TransferFailed); got.Status != 486 || carol.Rung() != 1 {
		t.Errorf("carol rang %d times, and the record is %+v", carol.Rung(), got)
	}
	talking(alice, bob)
}

func TestBaresipConsults(t *testing.T) {
	b := start(t, "")
	alice, bob := b.inCall()
	carol := b.baresip("carol")
	transfer := b.transfer(schemas.TransferRequest{Leg: b.leg(alice.AOR, bob.AOR), Kind: schemas.Consult, To: carol.AOR})
	b.awaitTransfer(schemas.TransferConsulting)
	talking(alice, carol)
	bob.AwaitHearing()

	b.post(transfer+"/swap", nil)
	talking(alice, bob)
	carol.AwaitHearing()

	b.post(transfer+"/complete", struct{}{})
	talking(bob, carol)
	alice.AwaitIdle()
	b.awaitTransfer(schemas.TransferSucceeded)
}

func TestBaresipIsControlled(t *testing.T) {
	b := start(t, "")
	alice, bob := b.baresip("alice"), b.baresip("bob")
	b.post("/v1/calls", map[string]string{"from": alice.AOR, "to": bob.AOR})
	talking(alice, bob)
	leg := "/v1/legs/" + b.leg(alice.AOR, "")

	b.post(leg+"/hold", nil)
	alice.AwaitHearing()
	bob.AwaitHearing()
	b.post(leg+"/retrieve", nil)
	talking(alice, bob)
	b.post(leg+"/clear", nil)
	alice.AwaitIdle()
	bob.AwaitIdle()
}

func TestBaresipsConfer(t *testing.T) {
	b := start(t, "")
	alice, bob := b.inCall()
	carol := b.baresip("carol")
	leg := "/v1/legs/" + b.leg(alice.AOR, bob.AOR)
	b.post(leg+"/hold", nil)
	alice.Dial(carol.AOR)
	talking(alice, carol)

	b.post(leg+"/conference", map[string]string{"with": b.leg(alice.AOR, carol.AOR)})
	alice.AwaitHearing(bob, carol)
	bob.AwaitHearing(alice, carol)
	carol.AwaitHearing(alice, bob)

	b.post(leg+"/separate", nil)
	bob.AwaitNotHearing(carol)
	carol.AwaitNotHearing(bob)
	b.post(leg+"/retrieve", nil)
	bob.AwaitHearing(alice)
}

func TestAuthenticatedBaresipIsTransferredOverTLS(t *testing.T) {
	const domain, password = "localhost", "correct-horse"
	ca, err := pki.New(t.TempDir())
	must(t, err)
	config := fmt.Sprintf("domains: [%s]\nlisteners:\n- {transport: tls, address: '127.0.0.1:0', tls: {cert: %q, key: %q}}\nusers:\n", domain, ca.CertFile, ca.KeyFile)
	for _, user := range []string{"alice", "bob", "carol"} {
		config += fmt.Sprintf("- {name: %s, md5: '%x'}\n", user, md5.Sum([]byte(user+":"+domain+":"+password)))
	}
	b := start(t, config)
	phone := func(user string) *peers.Baresip {
		return peers.StartBaresip(t, peers.BaresipOptions{User: user, Server: b.SIP, Domain: domain, Password: password, Transport: "tls", CAFile: ca.CAFile})
	}
	alice, bob, carol := phone("alice"), phone("bob"), phone("carol")
	bob.Dial(alice.AOR)
	talking(alice, bob)
	alice.Transfer(carol.AOR)
	talking(bob, carol)
	b.awaitTransfer(schemas.TransferSucceeded)
}
