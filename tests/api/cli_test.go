package api_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func (b *baton) command(args ...string) *exec.Cmd {
	program := stack.Binary(b.t, "baton")
	cmd := exec.CommandContext(peers.Context(b.t), program, args...)
	cmd.Env = append(os.Environ(), "BATON_API="+b.HTTP, "BATON_TOKEN=ops-secret")
	return cmd
}

// run checks a command's exit code, and that its output or its complaint holds each of the texts.
func (b *baton) run(code int, line string, texts ...string) (stdout string) {
	b.t.Helper()
	var out, complaint strings.Builder
	cmd := b.command(strings.Fields(line)...)
	cmd.Stdout, cmd.Stderr = &out, &complaint
	err := cmd.Run()
	both := out.String() + complaint.String()
	b.t.Logf("$ baton %s\n%s", line, both)
	if cmd.ProcessState.ExitCode() != code {
		b.t.Fatalf("baton %s: %v, want exit code %d", line, err, code)
	}
	for _, text := range texts {
		if !strings.Contains(both, text) {
			b.t.Errorf("baton %s does not say %q", line, text)
		}
	}
	return out.String()
}

func parse[T any](t *testing.T, text string) (v T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &v))
	return v
}

var opsOnly = "http:\n  tokens:\n" + tokenEntry("ops", "control")

func TestTheCommandLineShowsCalls(t *testing.T) {
	t.Parallel()
	stack.Binary(t, "baton") // before any deadline starts
	b := start(t, noTransfers(opsOnly)).as("ops-secret")
	b.run(0, "calls", "No calls found")
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})
	call, record := b.call(alice, bob, wire.Header{Name: "Subject", Value: "\u009b2J\u202eolleh"})

	b.run(0, "calls --state live", record.ID, "alice", "answered")
	same(t, "calls --json", ids(parse[page](t, b.run(0, "calls --json")).Calls), []string{record.ID})
	shown := b.run(0, "call --raw "+record.CallID, "has been up for", legOf(t, record, bob), "INVITE (bob)", `Subject: \u009b2J\u202eolleh`)
	if strings.ContainsAny(shown, "\u009b\u202e\r") {
		t.Error("a peer's control characters reached the terminal")
	}
	if capture := b.run(0, "call --pcap - "+record.ID); capture != string(b.get("/v1/calls/"+record.ID+"/pcap").body) {
		t.Error("--pcap does not write the API's capture")
	}
	b.run(1, "call "+noCall, noCall)
	b.run(1, "calls --state busy", "query.state")
	b.run(1, "calls --api "+stack.FreeAddress(t), "cannot reach Baton")
	b.run(2, "transfer "+noLeg, "a leg and a target")
	b.run(2, "hold")

	f := watchForwarding(b)
	for i, line := range []string{"answer", "clear", "hold", "retrieve", "separate", "deflect tel:+15550100", "dtmf 12#", "conference " + noLeg} {
		verb, argument, _ := strings.Cut(line, " ")
		b.run(0, verb+" "+noLeg+" "+argument)
		if act := f.want(t, i+1)[i]; act.Verb != verb || act.Leg != noLeg || act.To+act.Digits+act.With != argument {
			t.Errorf("baton %s asked for %+v", line, act)
		}
	}

	follower := b.command("events", "--follow", "--json", "--from=start", "--type=baton.call.answered.v1,baton.call.ended.v1")
	out, err := follower.StdoutPipe()
	check(t, err)
	check(t, follower.Start())
	lines := bufio.NewScanner(out)
	next := func() string {
		lines.Scan()
		return parse[struct{ Type string }](t, lines.Text()).Type
	}
	before := next()
	b.StopService(service.API)
	check(t, call.HangUp(peers.Context(t)))
	b.StartService(service.API)
	same(t, "events across a restart", []string{before, next()}, []string{schemas.TypeCallAnswered, schemas.TypeCallEnded})
	check(t, follower.Process.Signal(os.Interrupt))
	check(t, follower.Wait())
	b.run(0, "events --call "+record.ID, schemas.TypeCallStarted, "alice to bob, ended: hangup")

	b.Reconfigure("http:\n  tokens:\n" + tokenEntry("other", "read"))
	b.run(1, "calls", "BATON_TOKEN")
}

// stuckAfterREFER passes over the earlier steps, at which a slow machine can also be stuck.
func stuckAfterREFER(t schemas.Transfer) bool {
	return t.Stuck && t.Waiting != nil && strings.HasSuffix(t.Waiting.For, "final NOTIFY")
}

func TestTheCommandLineExitsWithATransfersResult(t *testing.T) {
	t.Parallel()
	stack.Binary(t, "baton")
	b := start(t, stack.Options{Config: "transfers: {stuck: 1s}\n"})
	alice, bob, carol := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{}), b.phone("carol", auto.Behaviour{Refuse: 486})
	_, call := b.call(bob, alice)
	transfer := "transfer " + legOf(t, call, alice) + " " + carol.AOR()
	b.run(3, transfer+" --wait", "failed 486")

	bob.Behave(auto.Behaviour{Refer: auto.Ignore})
	id := parse[schemas.Transfer](t, b.run(0, transfer+" --json --method refer")).ID
	b.awaitTransfer(id, stuckAfterREFER)
	b.run(0, "transfers --stuck", id, "waiting")
	b.run(0, "transfer "+id, "Waiting ", "*REFER (to carol)", "== ")
	b.run(0, "cancel --wait "+id, "cancelled")
	b.run(3, "transfer --wait "+id, "was cancelled")

	bob.Behave(auto.Behaviour{})
	carol.Behave(auto.Behaviour{})
	b.run(0, transfer+" --wait", "succeeded")
}

func TestTheCommandLineDialsAndSteersTransfers(t *testing.T) {
	t.Parallel()
	stack.Binary(t, "baton")
	b := start(t, stack.Options{Config: "transfers: {stuck: 1s}\n"})
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})
	carol, dave := b.phone("carol", auto.Behaviour{}), b.phone("dave", auto.Behaviour{})
	talking := func(one, other *auto.Phone) {
		t.Helper()
		peers.Eventually(t, func() error {
			if !one.TalksTo(other) {
				return fmt.Errorf("%s does not talk to %s", one.Name(), other.Name())
			}
			return nil
		})
	}
	started := func(line string) string { return parse[schemas.Transfer](t, b.run(0, line+" --json")).ID }

	_, call := b.call(bob, alice)
	id := started("transfer " + legOf(t, call, alice) + " " + carol.AOR() + " --consult --wait")
	talking(alice, carol)
	if shown := b.run(0, "call "+call.ID); strings.Count(shown, ", spliced to ") != 1 {
		t.Error("alice's leg, and no other, should be shown as spliced")
	}
	b.run(0, "swap "+id, "consulting")
	talking(alice, bob)
	b.run(0, "complete --wait "+id, "succeeded")
	talking(bob, carol)

	erin, frank := b.phone("erin", auto.Behaviour{}), b.phone("frank", auto.Behaviour{Refer: auto.Ignore})
	_, call = b.call(frank, erin)
	id = started("transfer " + legOf(t, call, erin) + " " + alice.AOR() + " --method refer")
	b.awaitTransfer(id, stuckAfterREFER)
	frank.Behave(auto.Behaviour{})
	b.run(0, "retry --wait "+id+" "+dave.AOR(), "succeeded")
	talking(frank, dave)
	b.run(0, "transfer "+id, "frank was transferred to dave")

	grace, heidi, ivan := b.phone("grace", auto.Behaviour{}), b.phone("heidi", auto.Behaviour{}), b.phone("ivan", auto.Behaviour{})
	_, call = b.call(heidi, grace)
	_, other := b.call(grace, ivan)
	b.run(0, "transfer --wait "+legOf(t, call, grace)+" --with "+legOf(t, other, grace), "succeeded")
	talking(heidi, ivan)

	b.run(0, "dial "+alice.AOR()+" "+erin.AOR())
	talking(alice, erin)
}
