package up_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/tests/internal/stack"
)

func connect(t *testing.T, baton *stack.Up) (client.Client, jetstream.JetStream) {
	t.Helper()
	c, err := client.Dial(client.Options{HostPort: baton.Temporal, Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(c.Close)
	nc, err := nats.Connect(baton.NATSURL, nats.Timeout(stack.Patience))
	check(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(t, err)
	return c, js
}

func nap(ctx workflow.Context) error { return workflow.Sleep(ctx, time.Millisecond) }

func TestStreamsAndWorkflowsOutlastAKill(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	first := stack.StartUp(t, data)
	ctx, cancel := context.WithTimeout(t.Context(), 2*stack.Patience)
	defer cancel()
	c, js := connect(t, first)
	// No disk is as large as this stream's limit.
	_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "KEPT", MaxBytes: 1 << 50})
	check(t, err)
	_, err = js.Publish(ctx, "KEPT", []byte("before"))
	check(t, err)
	_, err = c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: "kept", TaskQueue: "test", TypedSearchAttributes: temporal.NewSearchAttributes(
		temporal.NewSearchAttributeKeyKeywordList("BatonCall").ValueSet([]string{"one", "two"}),
		temporal.NewSearchAttributeKeyKeywordList("BatonParty").ValueSet([]string{"sip:alice@example.com"}),
		temporal.NewSearchAttributeKeyKeyword("BatonKind").ValueSet("blind"),
		temporal.NewSearchAttributeKeyBool("BatonStuck").ValueSet(true),
	)}, nap)
	check(t, err)
	first.Kill()

	second := stack.StartUp(t, data)
	c, js = connect(t, second)
	kept, err := js.Stream(ctx, "KEPT")
	check(t, err)
	if message, err := kept.GetMsg(ctx, 1); err != nil || string(message.Data) != "before" {
		t.Errorf("the stream holds %v, %v", message, err)
	}
	w := worker.New(c, "test", worker.Options{})
	w.RegisterWorkflow(nap)
	check(t, w.Start())
	defer w.Stop()
	check(t, c.GetWorkflow(ctx, "kept", "").Get(ctx, nil))

	search := second.TemporalUI + "/api/v1/namespaces/default/workflows?query=" + url.QueryEscape(`BatonCall="two" AND BatonStuck=true`)
	for !strings.Contains(awaitGet(t, search, http.StatusOK), `"kept"`) {
		select {
		case <-ctx.Done():
			t.Fatal("the UI does not find the workflow by its call")
		case <-time.After(50 * time.Millisecond):
		}
	}
}
