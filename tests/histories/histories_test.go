// Package histories plays scenarios, and looks at what they leave in Temporal.
package histories

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"testing"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/history/v1"
	"go.temporal.io/sdk/client"

	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// Workflow tasks are what a transfer costs Temporal.
func TestABlindTransferTakesAtMostThreeWorkflowTasks(t *testing.T) {
	for _, name := range []string{"blind", "blind-api"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tasks := 0
			for _, event := range play(t, name).Events {
				if event.EventType == enums.EVENT_TYPE_WORKFLOW_TASK_COMPLETED {
					tasks++
				}
			}
			if tasks < 1 || tasks > 3 {
				t.Errorf("the transfer took %d workflow tasks, want 1 to 3", tasks)
			}
		})
	}
}

// play runs a scenario of tests/scenarios/transfer, and returns the whole history of its last transfer.
func play(t *testing.T, name string) *history.History {
	t.Helper()
	variants, err := scenario.Load(os.DirFS("../scenarios"), "transfer/"+name+".flow")
	check(t, err)
	var baton *stack.Stack
	check(t, variants[0].Run(t.Context(), scenario.Options{Start: func(config string) (scenario.Server, error) {
		baton = stack.Start(t, stack.Options{Config: config})
		return scenario.Server{SIP: baton.SIP, HTTP: baton.HTTP}, nil
	}}))

	res, err := (&http.Client{Timeout: stack.Patience}).Get(baton.HTTP + "/v1/transfers")
	check(t, err)
	var page struct{ Transfers []schemas.Transfer }
	check(t, json.NewDecoder(res.Body).Decode(&page))
	check(t, res.Body.Close())
	if len(page.Transfers) == 0 {
		t.Fatal("the scenario made no transfer")
	}

	temporal, err := client.DialContext(t.Context(), client.Options{HostPort: baton.Temporal})
	check(t, err)
	defer temporal.Close()
	ctx, cancel := context.WithTimeout(t.Context(), stack.Patience)
	defer cancel()
	var h history.History
	for events := temporal.GetWorkflowHistory(ctx, page.Transfers[0].ID, "", true, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		check(t, err)
		h.Events = append(h.Events, event)
	}
	return &h
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
