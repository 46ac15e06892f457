package board

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/schemas"
)

// The list of live calls and the events race each other, and either may be the newer.
func TestTheListAndTheEventsAgree(t *testing.T) {
	for script, want := range map[string]string{
		"list=confirmed 1=early":                "confirmed",
		"1=confirmed list=early":                "confirmed",
		"1=terminated round list=early":         "terminated",
		"2=terminated 1=early":                  "terminated",
		"1=early round list=confirmed sweep":    "confirmed",
		"1=early round sweep":                   "terminated",
		"1=early round 2=confirmed sweep":       "confirmed",
		"list=terminated":                       "",
		"1=early 2=terminated 2=terminated":     "terminated",
		"1=early round list=terminated 2=early": "terminated",
	} {
		c := NewCalls(nil, slog.Default(), prometheus.NewRegistry())
		w := c.Watch("bob", func() {})
		c.round++
		for step := range strings.FieldsSeq(script) {
			what, state, _ := strings.Cut(step, "=")
			record := &schemas.Call{ID: "c", Legs: []schemas.Leg{{ID: "d", Party: "bob", State: schemas.LegState(state)}}}
			switch what {
			case "round":
				c.round++
			case "sweep":
				c.sweep()
			case "list":
				c.list(record)
			default:
				if state == "terminated" {
					record.State = schemas.CallEnded
				}
				c.hear(record, what, time.Now())
			}
		}
		legs, _ := c.Legs(w)
		var got []string
		for _, l := range legs {
			got = append(got, fmt.Sprint(l.State))
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%s: got %v, want %s", script, got, want)
		}
	}
}
