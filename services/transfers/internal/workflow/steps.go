package workflow

import (
	"fmt"
	"strconv"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// outage is how long a step is tried while NATS, the edge or dialogs is away.
const outage = 30 * time.Minute

func (t *transfer) options(summary string) workflow.Context {
	return workflow.WithLocalActivityOptions(t.ctx, workflow.LocalActivityOptions{
		Summary:                Plain(summary),
		StartToCloseTimeout:    20 * time.Second,
		ScheduleToCloseTimeout: outage,
		RetryPolicy:            &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumInterval: time.Second},
	})
}

func (t *transfer) do(summary string, w Work) command.Result {
	w.Transfer, w.CallID = t.ID, t.Transferor.CallID
	if c := w.Command; c != nil {
		t.commands++
		if c.Transfer = t.ID; c.ID == "" {
			c.ID = t.ID + "/" + strconv.Itoa(t.commands)
		}
	}
	var result command.Result
	if err := workflow.ExecuteLocalActivity(t.options(summary), w.name(), w).Get(t.ctx, &result); err != nil {
		return command.Result{Status: 503, Reason: "Baton could not reach the call"}
	}
	return result
}

// step returns the next entry for the log, with the record as it is now.
func (t *transfer) step(text string) *dialog.Step {
	t.steps++
	s := &dialog.Step{N: t.steps, Text: text, Record: t.record, Deadline: t.holdUntil()}
	if t.record.Waiting != nil && t.record.State == schemas.TransferRunning && !t.record.Stuck {
		s.StuckAt = t.record.Waiting.Since.Add(t.Stuck)
	}
	return s
}

// note logs a step that sends nothing.
func (t *transfer) note(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	t.do(text, Work{Step: t.step(text)})
}

// send logs a step and sends its command.
func (t *transfer) send(text string, c command.Command) command.Result {
	return t.do(text, Work{Step: t.step(text), Command: &c})
}

// renegotiate sends a command that waits for phones, and shows that as a wait.
func (t *transfer) renegotiate(text string, c command.Command) command.Result {
	t.record.Waiting = &schemas.Waiting{For: "the answers to its re-INVITEs", Since: t.now()}
	defer func() { t.record.Waiting = nil }()
	return t.send(text, c)
}

// holdUntil is when the edge stops keeping the legs for this transfer: well after any recall would be over.
func (t *transfer) holdUntil() time.Time { return t.deadline.Add(2*t.Ring + 2*time.Minute) }

// take gets control of the legs. For a phone's REFER, that and the 202 are one step at the edge.
func (t *transfer) take() command.Result {
	control := &command.Control{Claims: t.claims, Until: t.holdUntil()}
	if t.Offer == nil {
		return t.do("Take the call", Work{Command: &command.Command{Leg: t.Transferor.Ref, Control: control}})
	}
	return t.do("Accept "+t.Transferor.Name()+"'s REFER", Work{Command: &command.Command{
		Leg: t.Referrer.Leg, Edge: t.Offer.Edge, Respond: &command.Respond{Offer: t.Offer.Key, Status: 202, Control: control},
	}})
}

// begin opens the record, and the referrer's subscription (RFC 3515 section 2.4.4).
func (t *transfer) begin() {
	text := fmt.Sprintf("%s transfers %s to %s", t.Transferor.Name(), t.Transferee.Name(), t.targetName())
	t.do(text, Work{Step: t.step(text), Referrer: t.Referrer, Status: 100})
}

// extend moves the deadline, and keeps the legs that much longer.
func (t *transfer) extend(d time.Duration) {
	t.deadline = t.now().Add(d)
	t.do("Move the deadline", Work{Command: &command.Command{Leg: t.Transferee.Ref, Control: &command.Control{Claims: t.claims, Until: t.holdUntil()}}})
}

// holdTransferee holds the transferee for a transferor whose phone will not do so itself.
func (t *transfer) holdTransferee() *ending {
	if t.Origin == schemas.FromPhone || t.Transferor.Holding || t.held || t.away {
		return nil
	}
	result := t.hold(t.Transferee.Name())
	// A transfer can do without the hold, but a consultation would be overheard.
	if result.OK() || (t.Kind != schemas.Consult && result.Status != 408) {
		return nil
	}
	return failed(result.Status, "could not hold "+t.Transferee.Name()+": "+result.Reason)
}

func (t *transfer) hold(whom string) command.Result {
	result := t.renegotiate("Hold "+whom, command.Command{Leg: t.Transferor.Ref, Hold: &command.Hold{On: true}})
	t.held = t.held || result.OK()
	return result
}

// dial places a call with a leg's media, and makes it the target.
func (t *transfer) dial(text string, media dialog.Ref, d command.Dial) command.Result {
	d.Ring, d.Until = t.Ring, t.holdUntil()
	// The id follows from the attempt, so that no repeat of a task can ring the target twice for it.
	id := t.ID + "/dial/" + strconv.Itoa(len(t.record.Attempts))
	result := t.send(text, command.Command{ID: id, Leg: media, Dial: &d})
	if result.OK() {
		t.Target.Ref, t.Target.Call = dialog.Ref{CallID: result.CallID}, result.Call
		t.target, t.dialled = nil, true
		t.claims = append(t.claims, command.Claim{Ref: t.Target.Ref, Call: result.Call, Keep: true})
		touch(&t.record, result.Call)
	}
	return result
}

// dropTarget ends the call with the target, ringing or answered.
func (t *transfer) dropTarget() {
	if t.Target.CallID == "" {
		return
	}
	clear := &command.Clear{Call: t.Target.Call, Alone: true}
	t.send("End the call with "+t.targetName(), command.Command{Leg: t.Target.Ref, Clear: clear})
	t.Target, t.target, t.dialled = watch.Target{}, nil, false
}
