//go:build record

package histories

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/history/v1"
	"go.temporal.io/api/temporalproto"
	"go.temporal.io/api/workflow/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// TestRecordControl writes the missing histories of the first workflows of some scenarios in tests/scenarios/control.
func TestRecordControl(t *testing.T) {
	host, err := os.Hostname()
	check(t, err)
	anonymous := strings.NewReplacer("@"+host+"@", "@host@", `"`+host+":", `"host:`)
	for _, r := range []struct {
		scenario, workflow, pkg string
		count                   int
	}{
		{"remotecc-outgoing", "MakeCall", "bridge", 2},
		{"remotecc-conference", "MakeCall", "bridge", 1},
		{"feature-conference", "Conference", "bridge", 2},
		{"focus-fails", "Conference", "bridge", 2},
		{"three-way", "Transfer", "workflow", 1},
		{"three-way-cancel", "Transfer", "workflow", 1},
	} {
		file := func(n int) string {
			return fmt.Sprintf("../../services/transfers/internal/%s/testdata/%s-%d.json", r.pkg, r.scenario, n+1)
		}
		if _, err := os.Stat(file(0)); err == nil {
			continue
		}
		t.Run(r.scenario, func(t *testing.T) {
			check(t, os.MkdirAll(filepath.Dir(file(0)), 0o755))
			for n, h := range playControl(t, r.scenario, r.workflow, r.count) {
				data, err := temporalproto.CustomJSONMarshalOptions{}.Marshal(h)
				check(t, err)
				check(t, os.WriteFile(file(n), []byte(anonymous.Replace(string(data))+"\n"), 0o644))
			}
		})
	}
}

func playControl(t *testing.T, name, kind string, count int) []*history.History {
	variants, err := scenario.Load(os.DirFS("../scenarios"), "control/"+name+".flow")
	check(t, err)
	var baton *stack.Stack
	check(t, variants[0].Run(t.Context(), scenario.Options{Start: func(config string) (scenario.Server, error) {
		baton = stack.Start(t, stack.Options{Config: config})
		return scenario.Server{SIP: baton.SIP, HTTP: baton.HTTP}, nil
	}}))
	ctx, cancel := context.WithTimeout(t.Context(), stack.Patience)
	defer cancel()
	temporal, err := client.DialContext(ctx, client.Options{HostPort: baton.Temporal})
	check(t, err)
	defer temporal.Close()

	query := fmt.Sprintf("WorkflowType = %q AND TaskQueue = %q", kind, baton.Config().Temporal.TaskQueue)
	var runs []*workflow.WorkflowExecutionInfo
	for len(runs) < count {
		bus.Sleep(ctx, 100*time.Millisecond) // the list lags, and fails once ctx has ended
		list, err := temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: query})
		check(t, err)
		runs = list.Executions
	}
	slices.SortFunc(runs, func(a, b *workflow.WorkflowExecutionInfo) int {
		return a.StartTime.AsTime().Compare(b.StartTime.AsTime())
	})
	histories := make([]*history.History, count)
	for i := range histories {
		histories[i] = &history.History{}
		for events := temporal.GetWorkflowHistory(ctx, runs[i].Execution.WorkflowId, "", true, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
			event, err := events.Next()
			check(t, err)
			histories[i].Events = append(histories[i].Events, event)
		}
	}
	return histories
}
