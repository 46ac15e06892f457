package network

import (
	"errors"
	"fmt"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestCallsGoOnWithoutNATSAndTheLogIsWhole(t *testing.T) {
	for name, begin := range map[string]func(*stack.Stack){
		"down":    func(s *stack.Stack) { s.NATSLink.Cut() },
		"stalled": func(s *stack.Stack) { s.NATSLink.Stall() },
		"down before the edge starts": func(s *stack.Stack) {
			s.StopService(service.Edge)
			s.NATSLink.Cut()
			s.StartService(service.Edge)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			baton := stack.Start(t, stack.Options{Without: edgeOnly})
			begin(baton)
			listening(t, baton)
			phone := func(name string) *auto.Phone {
				return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: name, Server: baton.SIP}})
			}
			alice, bob, ctx := phone("alice"), phone("bob"), peers.Context(t)
			short, long := must(alice.Call(ctx, bob.AOR())), must(bob.Call(ctx, alice.AOR()))
			if err := errors.Join(short.HangUp(ctx), long.Hold(ctx)); err != nil {
				t.Fatal(err)
			}
			baton.NATSLink.Restore()
			if err := long.HangUp(ctx); err != nil {
				t.Fatal(err)
			}
			peers.Eventually(t, func() error { return whole(entries(t, baton), append(alice.Log(), bob.Log()...)) })
		})
	}
}

func TestACallThatCannotBeReadIsStillGuarded(t *testing.T) {
	t.Parallel()
	play(t, `
phone alice password=secret
phones carrier stranger unregistered
config
  defaults: {may_dial: ["+44*"]}
  trunks:
    - {name: carrier, uri: "sip:$carrier.addr", sources: ["$carrier.addr"]}
  routes:
    - {prefix: "+", trunks: [carrier]}
alice calls carrier tel:+442079460000
start amnesia
stranger => BYE $carrier.contact 481 | Call-ID: $alice.call_id | from-tag: $alice.tag | to-tag: $carrier.tag
stranger => BYE $alice.contact 403 | Call-ID: $alice.call_id | from-tag: $carrier.tag | to-tag: $alice.tag | Route: $carrier.route
stranger => REFER $carrier.contact 407 | Call-ID: $alice.call_id | from-tag: $alice.tag | to-tag: $carrier.tag | Route: $alice.route
alice => REFER 403 | Refer-To: <tel:+19005550100>
alice => INVITE 403 | uri: sip:+19005550100@$carrier.addr
alice => carrier INVITE sdp=sendonly
alice => carrier REFER 603 | Refer-To: <tel:+441614960000>
carrier => alice BYE
`, edgeOnly, hooks{"amnesia": func(r run) {
		r.StopService(service.Edge)
		r.NATSLink.Cut()
		r.StartService(service.Edge)
		listening(t, r.Stack)
	}})
}

// listening waits for the edge alone, since the stack is not ready without NATS.
func listening(t *testing.T, baton *stack.Stack) {
	s := dial(t, "udp", "127.0.0.1", baton.SIP)
	peers.Eventually(t, func() error {
		_, err := s.ask("OPTIONS", "")
		return err
	})
}

// whole checks that the log has no gap, and all that the phones sent and received.
func whole(log []siplog.Entry, seen []scripted.Entry) error {
	logged := map[string]bool{}
	for _, e := range log {
		if e.Type == siplog.Gap {
			return fmt.Errorf("the log has a gap: %s", e.Data)
		}
		logged[e.Type+string(e.Data)] = true
	}
	for _, e := range seen {
		kind := siplog.Sent
		if e.Sent {
			kind = siplog.Received
		}
		if !logged[kind+e.Raw] {
			return fmt.Errorf("the log lacks this message of %s:\n%s", e.Phone, e.Raw)
		}
	}
	return nil
}
