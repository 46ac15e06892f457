package api_test

import (
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestATransferIsStartedOnceAndToldAsOneStory(t *testing.T) {
	t.Parallel()
	b := start(t, stack.Options{})
	alice, bob, carol := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{}), b.phone("carol", auto.Behaviour{OnDemand: true})
	_, call := b.call(bob, alice)
	events := b.follow("?type=baton.transfer.*&call=" + call.ID)

	keyed, request := b.with("Idempotency-Key", "once"), fmt.Sprintf(`{"leg":%q,"to":%q}`, legOf(t, call, alice), carol.AOR())
	started := keyed.post("/v1/transfers", request).want(202)
	id, path := read[schemas.Transfer](started).ID, started.header.Get("Location")
	if again := keyed.post("/v1/transfers", request).want(202); string(again.body) != string(started.body) {
		t.Errorf("the repeat gave %s, and the first %s", again.body, started.body)
	}

	ringing, err := carol.Incoming(peers.Context(t))
	check(t, err)
	waiting := regexp.MustCompile(`^Waiting \d+ s for .+; carol has been ringing since \d\d:\d\d:\d\d\.$`)
	peers.Eventually(t, func() error {
		if l := fetch[ladder.Ladder](b, path+"/ladder"); !waiting.MatchString(l.Summary.At(l.Now)) {
			return fmt.Errorf("the summary is %q", l.Summary.At(l.Now))
		}
		return nil
	})
	ringing.Answer()
	if seen := events.until(schemas.TypeTransferSucceeded); seen[0] != schemas.TypeTransferStarted+" "+id {
		t.Errorf("the call's transfer events are %q", seen)
	}

	l := fetch[ladder.Ladder](b, path+"/ladder")
	same(t, "columns", columns(l), []string{"alice", "Baton", "bob", "carol"})
	for what, matches := range map[string]func(ladder.Row) bool{
		"a workflow step":       func(r ladder.Row) bool { return r.Kind == ladder.Step },
		"the injected REFER":    func(r ladder.Row) bool { return r.Label == "REFER" && r.Note == "to carol" && r.Injected && r.To == 2 },
		"the other call's ring": func(r ladder.Row) bool { return r.Status == 180 && r.From == 3 && r.Call != call.ID },
	} {
		if !slices.ContainsFunc(l.Rows, matches) {
			t.Errorf("the ladder lacks %s:\n%s", what, l.Text(l.Now.Location(), false))
		}
	}
	calls := map[string]bool{}
	for _, m := range fetch[messages](b, path+"/messages").Messages {
		calls[m.Call] = true
	}
	if listed := fetch[page](b, "/v1/transfers?state=succeeded&stuck=false&call="+call.ID).Transfers; len(calls) != 2 || len(listed) != 1 || carol.Rung() != 1 {
		t.Errorf("messages of %d calls, %d transfers and %d rings, want 2, 1 and 1", len(calls), len(listed), carol.Rung())
	}
	b.post(path+"/cancel", "").refused(409, "")
	b.post("/v1/transfers/"+noTransfer+"/cancel", "").refused(404, noTransfer)
}
