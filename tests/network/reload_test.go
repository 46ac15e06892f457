package network

import (
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/pki"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestUsersComeAndGoWithoutARestart(t *testing.T) {
	t.Parallel()
	play(t, `
phones alice bob password=secret
phone carol password=secret unregistered
config
  users:
    - {name: alice, md5: $alice.md5}
    - {name: bob, md5: $bob.md5}
    - {name: later, md5: $carol.md5}
carol => REGISTER 403
alice calls bob
start change
carol => REGISTER
carol calls alice/2 486
bob => REGISTER 403
bob/2 => INVITE $alice 403
carol => INVITE $bob 404
carol => INVITE $bob.contact 403
bob => alice BYE
`, edgeOnly, hooks{"change": func(r run) {
		r.Reconfigure(strings.NewReplacer("later", "carol", "- {name: bob", "# {name: bob").Replace(r.config))
	}})
}

func TestANewCertificateIsServedWhileCallsGoOn(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	old := must(pki.New(dir))
	baton := stack.Start(t, stack.Options{Without: edgeOnly, Config: fmt.Sprintf(
		"listeners: [{transport: tls, address: '127.0.0.1:0', tls: {cert: %q, key: %q}}]", old.CertFile, old.KeyFile)})
	phone := func(name string, ca *pki.Authority) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: baton.SIP, Transport: "tls", TLS: must(ca.Client(""))}})
	}
	alice, bob := phone("alice", old), phone("bob", old)
	call := must(alice.Call(peers.Context(t), bob.AOR()))

	renewed := must(pki.New(dir))
	peers.Eventually(t, func() error {
		conn, err := tls.DialWithDialer(&net.Dialer{Deadline: deadline()}, "tcp", baton.SIP, must(renewed.Client("")))
		if err != nil {
			return err
		}
		return conn.Close()
	})
	must(phone("carol", renewed).Call(peers.Context(t), bob.AOR()))
	if err := call.HangUp(peers.Context(t)); err != nil {
		t.Fatal(err)
	}
}
