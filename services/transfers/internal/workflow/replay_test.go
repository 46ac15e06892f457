package workflow_test

import (
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	sdk "go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// replay runs code against a recorded history. docs/transfers.md says how to record one.
func replay(code func(sdk.Context, workflow.Order) (*schemas.Transfer, error), file string) error {
	replayer, err := worker.NewWorkflowReplayerWithOptions(worker.WorkflowReplayerOptions{DisableDeadlockDetection: true})
	if err != nil {
		return err
	}
	replayer.RegisterWorkflowWithOptions(code, sdk.RegisterOptions{Name: workflow.Name})
	return replayer.ReplayWorkflowHistoryFromJSONFile(log.NewStructuredLogger(slog.New(slog.DiscardHandler)), file)
}

func TestRecordedHistoriesReplay(t *testing.T) {
	files, err := filepath.Glob("testdata/*.json")
	if err != nil || len(files) == 0 {
		t.Fatalf("no histories in testdata: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			if err := replay(workflow.Transfer, file); err != nil {
				t.Errorf("this change would break a running transfer, so put it behind workflow.GetVersion: %v", err)
			}
		})
	}
}

func TestReplayCatchesAnIncompatibleChange(t *testing.T) {
	for name, change := range map[string]func(sdk.Context, *workflow.Order){
		"a new timer":    func(ctx sdk.Context, _ *workflow.Order) { sdk.NewTimer(ctx, time.Second) },
		"a dropped step": func(_ sdk.Context, o *workflow.Order) { o.Transferor.Holding = true }, // no hold, and no retrieve
	} {
		changed := func(ctx sdk.Context, o workflow.Order) (*schemas.Transfer, error) {
			change(ctx, &o)
			return workflow.Transfer(ctx, o)
		}
		if replay(changed, "testdata/blind-api-busy.json") == nil {
			t.Errorf("%s replayed without an error", name)
		}
	}
}
