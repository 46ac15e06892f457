package faults

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// startUp starts `baton up` with a SIP address that lasts over restarts.
func startUp(t *testing.T, data, sip string) *stack.Up {
	t.Helper()
	file := filepath.Join(t.TempDir(), "baton.yaml")
	check(t, os.WriteFile(file, []byte("domains: ["+cluster.Domain+"]\njournal: {stall: 10s}\ntransfers: {claim: 10s}\n"), 0o600))
	return stack.StartUp(t, data, "--sip", sip, "--config", file)
}

type listing struct {
	Calls     []schemas.Call
	Transfers []schemas.Transfer
}

// awaitList returns a list of the API's once it has n items.
func awaitList(t *testing.T, url string, n int) (list listing) {
	t.Helper()
	cluster.Eventually(t, url, func(ctx context.Context) error {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		check(t, err)
		res, err := http.DefaultClient.Do(req)
		if err != nil {
			return err
		}
		defer func() { _ = res.Body.Close() }()
		list = listing{}
		if err := json.NewDecoder(res.Body).Decode(&list); err != nil || res.StatusCode != http.StatusOK || len(list.Calls)+len(list.Transfers) != n {
			return fmt.Errorf("%s, %+v, and not %d items: %w", res.Status, list, n, err)
		}
		return nil
	})
	return list
}

func TestKillingBatonUpWhileTheTargetRings(t *testing.T) {
	t.Parallel()
	data, sip, ctx := t.TempDir(), stack.FreeAddress(t), patiently(t)
	baton := startUp(t, data, sip)
	type parties struct {
		alice, bob, carol *auto.Phone
		first, ringing    *auto.Call
	}
	var spliced, referred parties
	for name, p := range map[string]*parties{"-spliced": &spliced, "-referred": &referred} {
		slow := named("carol" + name)
		slow.OnDemand = true
		p.alice, p.bob, p.carol = direct(t, sip, named("alice"+name)), direct(t, sip, named("bob"+name)), direct(t, sip, slow)
		_, p.first = connect(t, p.bob, p.alice)
	}
	call := awaitList(t, baton.HTTP+"/v1/calls?state=answered&party="+spliced.alice.AOR(), 1).Calls[0]
	request, err := json.Marshal(schemas.TransferRequest{Leg: call.Legs[1].ID, To: spliced.carol.AOR(), Method: schemas.MethodSplice})
	check(t, err)
	res, err := (&http.Client{Timeout: stack.Patience}).Post(baton.HTTP+"/v1/transfers", "application/json", bytes.NewReader(request))
	check(t, err)
	if check(t, res.Body.Close()); res.StatusCode != http.StatusAccepted {
		t.Fatal(res.Status)
	}
	referral := referred.first.Refer(referred.carol.AOR())
	for _, p := range []*parties{&spliced, &referred} {
		p.ringing, err = p.carol.Incoming(ctx)
		check(t, err)
	}

	baton.Kill()
	baton = startUp(t, data, sip)

	for _, p := range []*parties{&spliced, &referred} {
		p.ringing.Answer()
		until(t, p.bob.Name()+" to talk to carol alone", func() bool { return p.bob.TalksTo(p.carol) && p.alice.Idle() && len(p.bob.Calls()) == 1 })
		if rung := p.carol.Rung(); rung != 1 {
			t.Errorf("%s was rung %d times", p.carol.Name(), rung)
		}
	}
	if status, err := referral.Wait(ctx); status != 200 {
		t.Errorf("alice was told %d: %v", status, err)
	}
	for _, record := range awaitList(t, baton.HTTP+"/v1/transfers?state=succeeded", 2).Transfers {
		if record.Origin == schemas.FromRelay {
			t.Errorf("%s had no workflow", record.ID)
		}
	}
}

// This follows "Backup and restore" in docs/operations.md.
func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	data, backup, sip := filepath.Join(t.TempDir(), "data"), filepath.Join(t.TempDir(), "backup"), stack.FreeAddress(t)
	baton := startUp(t, data, sip)
	alice, bob := direct(t, sip, named("alice")), direct(t, sip, named("bob"))
	wholeCall := func() string {
		out, in := connect(t, alice, bob)
		exercise(t, out, in)
		return out.State().CallID
	}
	kept := wholeCall()
	out, in := connect(t, alice, bob)
	baton.Stop()
	check(t, os.CopyFS(backup, os.DirFS(data)))

	baton = startUp(t, data, sip)
	wholeCall()
	awaitList(t, baton.HTTP+"/v1/calls?state=ended", 2)
	baton.Kill()
	check(t, os.RemoveAll(data))
	check(t, os.CopyFS(data, os.DirFS(backup)))

	baton = startUp(t, data, sip)
	if got := awaitList(t, baton.HTTP+"/v1/calls?state=ended", 1).Calls[0].CallID; got != kept {
		t.Errorf("the ended call is %s, and not %s", got, kept)
	}
	exercise(t, out, in)
	wholeCall() // to a registration from before the backup
	awaitList(t, baton.HTTP+"/v1/calls?state=ended", 3)
	if replay := stack.Spawn(t, "baton", "replay", "--verify", "--nats", baton.NATSURL); replay.Wait() != 0 {
		t.Error("the replay differs")
	}
}
