package faults

import (
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

// In every trial bob has called alice, and alice transfers him to carol.
type role int

const (
	alice role = iota
	bob
	carol
	watcher
)

var roleNames = [...]string{"alice", "bob", "carol", "watcher"}

type kind string

const (
	// blind is asked for by alice's phone, which has put bob on hold.
	blind kind = "blind"
	// consult and splice are asked for through the API.
	consult kind = "consult"
	splice  kind = "splice"
	// plain is a call that nobody transfers. It is placed, held and retrieved.
	plain kind = "call"
)

// step is a point at which a trial waits for its fault: a message that is held up
// on one phone's line, or with no match a moment at which the user hesitates.
type step struct {
	kind kind
	name string
	who  role
	// match returns a fresh Match, since some count what they have seen.
	match func() cluster.Match
	// busy has carol refuse the call.
	busy bool
}

func (s step) String() string { return string(s.kind) + ": " + s.name }

const (
	beforeAsking = "before it is asked for"
	consulting   = "consulting"
)

var steps = []step{
	{kind: blind, name: "REFER from alice", who: alice, match: sends("REFER")},
	{kind: blind, name: "202 to alice", who: alice, match: response(true, 202, "REFER")},
	{kind: blind, name: "REFER to bob", who: bob, match: gets("REFER", 1)},
	{kind: blind, name: "INVITE to carol", who: carol, match: gets("INVITE", 1)},
	{kind: blind, name: "carol rings", who: carol, match: response(false, 200, "INVITE")},
	{kind: blind, name: "result from bob", who: bob, match: result(false)},
	{kind: blind, name: "result to alice", who: alice, match: result(true)},
	{kind: blind, name: "BYE to bob", who: bob, match: gets("BYE", 1)},
	{kind: blind, name: "carol is busy", who: carol, match: response(false, 486, "INVITE"), busy: true},

	{kind: consult, name: beforeAsking},
	{kind: consult, name: "holding bob", who: bob, match: gets("INVITE", 1)},
	{kind: consult, name: "INVITE to carol", who: carol, match: gets("INVITE", 1)},
	{kind: consult, name: "carol rings", who: carol, match: response(false, 200, "INVITE")},
	{kind: consult, name: "connecting alice to carol", who: alice, match: gets("INVITE", 2)},
	{kind: consult, name: consulting},
	{kind: consult, name: "REFER to bob", who: bob, match: gets("REFER", 1)},
	{kind: consult, name: "INVITE with Replaces from bob", who: bob, match: sends("INVITE")},
	{kind: consult, name: "BYE from carol", who: carol, match: sends("BYE")},
	{kind: consult, name: "result from bob", who: bob, match: result(false)},
	{kind: consult, name: "BYE to alice", who: alice, match: gets("BYE", 1)},

	{kind: splice, name: beforeAsking},
	{kind: splice, name: "holding bob", who: bob, match: gets("INVITE", 1)},
	{kind: splice, name: "holding alice", who: alice, match: gets("INVITE", 1)},
	{kind: splice, name: "INVITE to carol", who: carol, match: gets("INVITE", 1)},
	{kind: splice, name: "carol rings", who: carol, match: response(false, 200, "INVITE")},
	{kind: splice, name: "connecting bob to carol", who: bob, match: gets("INVITE", 2)},
	{kind: splice, name: "BYE to alice", who: alice, match: gets("BYE", 1)},
	{kind: splice, name: "carol is busy", who: carol, match: response(false, 486, "INVITE"), busy: true},
	{kind: splice, name: "retrieving bob", who: bob, match: gets("INVITE", 2), busy: true},
}

// callSteps are for the ordinary call that is beside the transfers in every fault.
var callSteps = []step{
	{kind: plain, name: "INVITE from bob", who: bob, match: sends("INVITE")},
	{kind: plain, name: "alice rings", who: alice, match: response(false, 200, "INVITE")},
	{kind: plain, name: "ACK from bob", who: bob, match: sends("ACK")},
	{kind: plain, name: "hold from alice", who: alice, match: sends("INVITE")},
	{kind: plain, name: "hold to bob", who: bob, match: gets("INVITE", 1)},
}

func sends(method string) func() cluster.Match {
	return func() cluster.Match {
		return func(toPhone bool, m *wire.Message) bool { return !toPhone && m.Method == method }
	}
}

// gets matches the nth request with this method, not counting retransmissions.
func gets(method string, nth int) func() cluster.Match {
	return func() cluster.Match {
		seen := map[string]bool{}
		return func(toPhone bool, m *wire.Message) bool {
			if toPhone && m.Method == method {
				seen[m.Branch()] = true
			}
			return len(seen) == nth
		}
	}
}

func response(to bool, status int, method string) func() cluster.Match {
	return func() cluster.Match {
		return func(toPhone bool, m *wire.Message) bool {
			_, answered := m.CSeq()
			return toPhone == to && m.Status == status && answered == method
		}
	}
}

// result matches a final NOTIFY.
func result(to bool) func() cluster.Match {
	return func() cluster.Match {
		return func(toPhone bool, m *wire.Message) bool {
			return toPhone == to && m.Method == "NOTIFY" && m.Fragment() >= 200
		}
	}
}
