// Package workflow is the transfer workflow. One workflow serves every kind of
// transfer: it holds, consults if asked to, climbs a short ladder of attempts,
// and then clears the old call or restores it.
//
// Running workflows are replayed against this code, so a change to the order of
// its activities, timers or search attribute updates needs workflow.GetVersion.
// The recorded histories in the tests catch one that lacks it.
package workflow

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// Transfer carries out an order. Its result is the transfer's record, or nil if
// the edge had already relayed the REFER that asked for it.
func Transfer(ctx workflow.Context, order Order) (*schemas.Transfer, error) {
	t := newTransfer(ctx, order)
	taken := t.take()
	if !taken.OK() && order.Offer != nil {
		return nil, nil
	}
	t.begin()
	if taken.OK() {
		t.finish(t.run())
	} else {
		t.conclude(failed(taken.Status, taken.Reason))
		t.report(taken.Status)
	}
	return &t.record, nil
}

func (t *transfer) run() *ending {
	if end := t.holdTransferee(); end != nil {
		return end
	}
	switch {
	case t.Kind == schemas.Consult:
		if end := t.consult(); end != nil {
			return end
		}
	case t.Target.CallID != "":
		if end := t.awaitTarget(); t.hungUpOnTarget(end) {
			t.To, t.Target, t.With = withHeaders(t.To, t.embedded()...), watch.Target{}, dialog.Ref{}
		} else if end != nil {
			return end
		}
	}
	return t.climb()
}

// hungUpOnTarget reports whether a phone cancelled its ringing call to the target before the
// transfer could keep that call. The transferee then calls the target afresh (RFC 5589 section 7.6).
func (t *transfer) hungUpOnTarget(end *ending) bool {
	return end != nil && end.state == schemas.TransferFailed && end.status == 487 &&
		t.Origin == schemas.FromPhone && t.Target.Leg == "" && !t.dialled
}

// transfer is the workflow's state.
type transfer struct {
	Order
	// ctx is never cancelled, since a transfer must tidy up. cancelled is the workflow's own.
	ctx, cancelled workflow.Context
	record         schemas.Transfer
	deadline       time.Time
	// steps and commands count what has been logged and sent, which gives each its id.
	steps, commands int
	claims          []command.Claim
	verbs           map[string]bool
	// early is the wake for a wait that a lost workflow task had got to, and this one has not. It is sent only once.
	early *watch.Wake

	// target is the target's leg once it has answered. dialled says that this transfer placed that call.
	target  *watch.Party
	dialled bool
	// held says that the transfer has the transferor holding its peer.
	held bool
	// away says that the transferor has been spliced away from the transferee.
	away bool
	// style is set once a consultation is to be completed.
	style schemas.Style
}

func newTransfer(ctx workflow.Context, order Order) *transfer {
	t := &transfer{Order: order, cancelled: ctx, verbs: map[string]bool{}}
	t.ctx, _ = workflow.NewDisconnectedContext(ctx)
	t.record, t.claims = order.Record(t.now()), order.Claims()
	t.deadline = t.now().Add(t.Deadline)
	return t
}

func (t *transfer) now() time.Time { return workflow.Now(t.ctx).UTC().Truncate(time.Microsecond) }

// ending is how a transfer ends.
type ending struct {
	state  schemas.TransferState
	status int
	reason string
	// spliced says that the transferee and the target carry on in the legs that they have.
	spliced bool
}

func failed(status int, reason string) *ending {
	return &ending{state: schemas.TransferFailed, status: status, reason: reason}
}

func cancelled(reason string) *ending {
	return &ending{state: schemas.TransferCancelled, status: 487, reason: reason}
}
