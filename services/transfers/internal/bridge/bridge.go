// Package bridge has the workflows of the verbs that take several steps: making
// a call, and a conference. Each holds its legs under a lease at the edge, which
// hangs up whoever is left alone if the workflow cannot run.
//
// Running workflows are replayed against this code, so a change to the order of
// their activities or timers needs workflow.GetVersion.
package bridge

import (
	"strings"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// The names that Temporal stores.
const (
	CallName       = "MakeCall"
	ConferenceName = "Conference"
	// JoinedUpdate returns a command.Result once a conference is set up, or has failed to be.
	JoinedUpdate = "joined"
	// SeparateUpdate takes an audit.Asked, and returns a command.Result once the conference is undone.
	SeparateUpdate = "separate"
	lookSignal     = "look"
)

// A workflow's id is also what it holds its legs under, so the log says which workflow has a leg.
const (
	callPrefix       = "call-"
	conferencePrefix = "conference-"
)

// CallID returns the id of the workflow that makes the call asked for.
func CallID(asked *audit.Asked) string { return callPrefix + asked.ID }

// ConferenceID returns the id of the workflow of the conference asked for.
func ConferenceID(asked *audit.Asked) string { return conferencePrefix + asked.ID }

// IsCall reports whether a leg's holder is still making its call.
func IsCall(holder string) bool { return strings.HasPrefix(holder, callPrefix) }

// IsConference reports whether a leg's holder is a conference.
func IsConference(holder string) bool { return strings.HasPrefix(holder, conferencePrefix) }

// Register adds the workflows to a worker or a replayer.
func Register(r interface {
	RegisterWorkflowWithOptions(any, workflow.RegisterOptions)
}) {
	r.RegisterWorkflowWithOptions(makeCall, workflow.RegisterOptions{Name: CallName})
	r.RegisterWorkflowWithOptions(holdConference, workflow.RegisterOptions{Name: ConferenceName})
}

// RegisterActivities adds the workflows' local activities to a worker.
func RegisterActivities(r worker.ActivityRegistry, log audit.Log) {
	r.RegisterActivity(&activities{log})
}

// steps are what both workflows are built from.
type steps struct {
	// ctx is never cancelled, since a workflow must tidy up.
	ctx workflow.Context
	id  string
}

func newSteps(ctx workflow.Context) steps {
	s := steps{id: workflow.GetInfo(ctx).WorkflowExecution.ID}
	s.ctx, _ = workflow.NewDisconnectedContext(ctx)
	return s
}

var (
	done        = command.Result{Status: 200}
	unreachable = command.Result{Status: 503, Reason: "Baton could not reach the call"}
)

// run reports whether an activity was done. It is tried for minutes while NATS, the edge or dialogs is away.
func (s steps) run(summary, activity string, result any, args ...any) bool {
	ctx := workflow.WithLocalActivityOptions(s.ctx, workflow.LocalActivityOptions{
		Summary: summary, StartToCloseTimeout: 20 * time.Second, ScheduleToCloseTimeout: 5 * time.Minute,
		RetryPolicy: &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumInterval: time.Second},
	})
	return workflow.ExecuteLocalActivity(ctx, activity, args...).Get(ctx, result) == nil
}

// send sends the command of the step with this name.
func (s steps) send(name string, c command.Command) (result command.Result) {
	c.ID, c.Transfer = s.id+"/"+name, s.id
	if !s.run(name, "Command", &result, c) {
		return unreachable
	}
	return result
}

func (s steps) splice(name string, a, b dialog.Ref) command.Result {
	return s.send("splice/"+name, command.Command{Leg: a, Splice: &command.Splice{With: b}})
}

// end hangs up on one leg, or ends a call that the workflow placed.
func (s steps) end(name string, t watch.Target) {
	s.send("end/"+name, command.Command{Leg: t.Ref, Clear: &command.Clear{Call: t.Call, Alone: true}})
}

// control keeps legs until a time, or with the zero time lets go of them.
func (s steps) control(name string, until time.Time, legs ...watch.Target) command.Result {
	claims := make([]command.Claim, len(legs))
	for i, t := range legs {
		claims[i] = command.Claim{Ref: t.Ref, Call: t.Call, Keep: true}
	}
	return s.send(name, command.Command{Leg: legs[0].Ref, Control: &command.Control{Claims: claims, Until: until}})
}

// Placed returns the call that a Dial placed.
func Placed(dialled command.Result) watch.Target {
	return watch.Target{Ref: dialog.Ref{CallID: dialled.CallID}, Call: dialled.Call}
}

// awaitAnswer returns whoever answers a call, or why nobody did. The edge bounds the ringing.
func (s steps) awaitAnswer(whom string, w watch.Watch) (*watch.Party, command.Result) {
	w.Until = watch.Until{TargetAnswers: true, TargetGone: true, TransfereeGone: w.Transferee.Leg != ""}
	for {
		var sight watch.Sight
		switch {
		case !s.run("wait for an answer", "Await", &sight, s.id, w):
			return nil, unreachable
		case w.Until.TransfereeGone && sight.TransfereeGone:
			return nil, command.Result{Status: 487, Reason: "the caller hung up"}
		case sight.Target != nil:
			return sight.Target, done
		case sight.TargetGone && sight.TargetStatus < 300:
			return nil, command.Result{Status: 487, Reason: whom + " hung up"}
		case sight.TargetGone:
			return nil, command.Result{Status: sight.TargetStatus, Reason: whom + ": " + sipmsg.StatusText(sight.TargetStatus)}
		}
	}
}

func (s steps) tell(asked audit.Asked, result command.Result) {
	if !s.run("tell the result", "Tell", nil, asked, result) {
		workflow.GetLogger(s.ctx).Warn("an action is missing from the log", "action", asked.ID)
	}
}
