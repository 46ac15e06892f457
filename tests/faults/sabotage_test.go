//go:build faults

package faults

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

// Each case takes a transfer that the checker has passed, really breaks one thing, and asks again.
func TestTheCheckerCanFail(t *testing.T) {
	t.Parallel()
	c, ctx := cluster.Start(t, cluster.Options{Replicas: small()}), patiently(t)
	expect := func(t *testing.T, found violations, guarantee int, about string) {
		t.Helper()
		if !slices.ContainsFunc(found, func(v violation) bool { return v.guarantee == guarantee && strings.Contains(v.text, about) }) {
			t.Errorf("the checker did not say that guarantee %d was broken (%s), but %v", guarantee, about, found)
		}
	}
	// A new checker reads the streams as they are now.
	hasty := func() *checker {
		k := newChecker(c)
		cluster.Eventually(t, "the streams", k.catchUp)
		k.patience = time.Second
		return k
	}
	order := func(t *testing.T, order command.Command) {
		t.Helper()
		order.ID = t.Name()
		if result, err := command.Do(ctx, c.Conn, order); !result.OK() {
			t.Fatal(result, err)
		}
	}
	// remove deletes the first message of a stream that contains all the texts.
	remove := func(t *testing.T, name string, texts ...string) {
		t.Helper()
		var found uint64
		k := newChecker(c)
		cluster.Eventually(t, name, func(ctx context.Context) error {
			return k.readStream(ctx, name, func(msg *jetstream.RawStreamMsg) {
				if found == 0 && !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(string(msg.Data), text) }) {
					found = msg.Sequence
				}
			})
		})
		stream, err := c.JS.Stream(ctx, name)
		check(t, err)
		check(t, stream.DeleteMsg(ctx, found))
	}
	k := newChecker(c)

	t.Run("1: the caller is left on hold", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice, busy: true})
		order(t, command.Command{Leg: dialog.Ref{Leg: trial.leg, CallID: trial.first.State().CallID}, Hold: &command.Hold{On: true}})
		expect(t, hasty().judge(ctx, trial), nobodyStranded, "bob talks to nobody")
	})
	t.Run("3: the target is rung again", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice, busy: true})
		order(t, command.Command{Dial: &command.Dial{
			From: "<" + trial.phones[bob].AOR() + ">", To: trial.phones[carol].AOR(), As: command.Operator, Ring: time.Minute, Until: time.Now().Add(time.Minute),
		}})
		until(t, "the second ring", func() bool { return trial.phones[carol].Rung() == 2 })
		expect(t, hasty().judge(ctx, trial), rungOnce, "rung 2 times")
	})
	t.Run("5: a watcher misses a NOTIFY", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice})
		trial.phones[watcher].Drop(-1)
		check(t, trial.part(ctx))
		k := hasty()
		expect(t, k.await(ctx, trial, k.parted), trueState, "his watcher sees")
	})
	t.Run("4 and 5: a message is lost from the log", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice})
		expectNone(t, k, trial, k.conclude(ctx))
		remove(t, schemas.StreamSIP, "BYE sip:"+trial.phones[alice].Name())
		expect(t, hasty().judge(ctx, trial), completeLog, "not in the log")
		expect(t, hasty().conclude(ctx), trueState, "replay:")
	})
	t.Run("4: an event is lost", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice})
		remove(t, schemas.StreamEvents, schemas.TypeTransferStarted, trial.phones[bob].AOR())
		expect(t, hasty().conclude(ctx), completeLog, "follows 0")
	})
	t.Run("2: the result is false", func(t *testing.T) {
		trial := transferred(t, k, step{kind: splice, busy: true})
		record := k.transfersOf(trial)[0]
		record.State = schemas.TransferSucceeded
		data, err := json.Marshal(record)
		check(t, err)
		lie := eventlog.Event{Type: schemas.TypeTransferSucceeded, Subject: record.ID, Sequence: k.sequences[record.ID] + 1, Time: time.Now(), Data: data}
		msg, err := lie.Msg()
		check(t, err)
		_, err = c.JS.PublishMsg(ctx, msg)
		check(t, err)
		expect(t, hasty().judge(ctx, trial), trueResult, "is succeeded")
	})
}
