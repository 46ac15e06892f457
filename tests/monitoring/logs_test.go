package monitoring

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

type logLine struct {
	Time                             time.Time
	Level, Msg, Type, Transfer, Call string
	Calls                            []string
	CallID                           string `json:"call_id"`
}

func (o *observed) checkLogs(t *testing.T) {
	peers.Eventually(t, func() error {
		lines := o.logLines(t)
		if !slices.ContainsFunc(lines, func(l logLine) bool {
			return l.Level == "INFO" && l.Type == schemas.TypeTransferSucceeded && l.Transfer == o.transfer.ID && slices.Contains(l.Calls, o.call.ID)
		}) {
			return fmt.Errorf("no line tells of the result of %s with its call", o.transfer.ID)
		}
		if !slices.ContainsFunc(lines, func(l logLine) bool { return l.Call == o.call.ID && l.CallID == o.call.CallID }) {
			return fmt.Errorf("no line names %s with its Call-ID", o.call.ID)
		}
		return nil
	})
}

func (o *observed) logLines(t *testing.T) (lines []logLine) {
	for name, process := range o.processes {
		for text := range strings.Lines(process.Stderr.String()) {
			if !strings.HasSuffix(text, "\n") {
				break // the rest of it is on its way
			}
			var line logLine
			if err := json.Unmarshal([]byte(text), &line); err != nil || line.Time.IsZero() || line.Level == "" || line.Msg == "" {
				t.Fatalf("%s logged a line that is not a JSON record (%v): %s", name, err, text)
			}
			lines = append(lines, line)
		}
	}
	return lines
}
