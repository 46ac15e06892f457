package workflow

import (
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/worker"

	"github.com/baton-sip/baton/internal/command"
)

// stepNames are the names that Step runs under, since the Temporal UI's timeline shows
// a local activity's name and not its summary. Histories store them. The first match counts.
var stepNames = []struct {
	name    string
	matches func(Work, command.Command) bool
}{
	{"Accept the REFER", func(_ Work, c command.Command) bool { return c.Respond != nil }},
	{"Let go of the call", func(_ Work, c command.Command) bool { return c.Control != nil && c.Control.Until.IsZero() }},
	{"Take the call", func(_ Work, c command.Command) bool { return c.Control != nil }},
	{"Put on hold", func(_ Work, c command.Command) bool { return c.Hold != nil && c.Hold.On }},
	{"Take off hold", func(_ Work, c command.Command) bool { return c.Hold != nil }},
	{"Send REFER", func(_ Work, c command.Command) bool { return c.Refer != nil }},
	{"Place a call", func(_ Work, c command.Command) bool { return c.Dial != nil }},
	{"Splice two legs", func(_ Work, c command.Command) bool { return c.Splice != nil }},
	{"Hang up", func(_ Work, c command.Command) bool { return c.Clear != nil }},
	{"Report by NOTIFY", func(w Work, _ command.Command) bool { return w.Referrer != nil }},
	{"Record the result", func(w Work, _ command.Command) bool { return w.Step != nil && w.Step.Record.State.Ended() }},
	{"Record a wait", func(w Work, _ command.Command) bool { return w.Step != nil && w.Step.Watch != nil }},
	{"Record a step", func(Work, command.Command) bool { return true }},
}

func (w Work) name() (name string) {
	var c command.Command
	if w.Command != nil {
		c = *w.Command
	}
	for _, step := range stepNames {
		if name = step.name; step.matches(w, c) {
			break
		}
	}
	return name
}

// lookName is the name that Look runs under.
const lookName = "Look at the calls"

// Register gives a worker the activities.
func (a *Activities) Register(r worker.ActivityRegistry) {
	r.RegisterActivityWithOptions(a.Look, activity.RegisterOptions{Name: lookName})
	for _, step := range stepNames {
		r.RegisterActivityWithOptions(a.Step, activity.RegisterOptions{Name: step.name})
	}
}
