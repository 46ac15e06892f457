package workflow

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

const focusRing = 8 * time.Second

// joinFocus makes a three-way call of a consultation (draft-ietf-sip-cc-transfer-04
// section 4.6). It returns the focus's legs for the transferee, the target and
// the transferor, or nil if the consultation is as it was.
func (t *transfer) joinFocus(factory string) []dialog.Ref {
	parties := []watch.Party{t.Transferee, *t.target, t.Transferor}
	seats, to := []dialog.Ref(nil), factory
	for _, p := range parties {
		seat := t.seat(p, to)
		if seat == nil {
			t.vacate(seats)
			return nil
		}
		seats, to = append(seats, seat.Ref), seat.Contact
	}
	for i, p := range parties {
		if !t.renegotiate("Connect "+p.Name()+" to the focus", command.Command{Leg: p.Ref, Splice: &command.Splice{With: seats[i]}}).OK() {
			t.leaveFocus(seats, woken{})
			return nil
		}
	}
	return seats
}

// seat calls the focus for a party, and returns the leg that answers, or nil.
func (t *transfer) seat(p watch.Party, to string) *watch.Party {
	placed := t.send("Call the focus for "+p.Name(), command.Command{Dial: &command.Dial{
		From: p.Address, To: to, As: command.Operator, Ring: focusRing, Until: t.holdUntil(),
	}})
	if !placed.OK() {
		return nil
	}
	call := watch.Target{Ref: dialog.Ref{CallID: placed.CallID}, Call: placed.Call}
	t.claims = append(t.claims, command.Claim{Ref: call.Ref, Call: call.Call, Keep: true})
	touch(&t.record, call.Call)
	// A focus answers at once. Looking, rather than waiting, leaves any verb for the consultation to take.
	on := &watch.Watch{Target: call}
	for pause, limit := 10*time.Millisecond, t.now().Add(2*focusRing); t.now().Before(limit); pause = min(2*pause, time.Second) {
		if sight := t.look(on); sight.Target != nil || sight.TargetGone {
			return sight.Target
		}
		_ = workflow.Sleep(t.ctx, pause) // t.ctx is never cancelled
	}
	return nil
}

// leaveFocus ends a three-way call for what woke it. It returns true if the
// transferor is leaving the other two, and otherwise puts the consultation back.
func (t *transfer) leaveFocus(seats []dialog.Ref, w woken) bool {
	if (w.TransferorGone || w.verb.Verb == Complete) && w.verb.Verb != Cancel && !w.TransfereeGone && !w.TargetGone {
		// They are talking already, so they are connected without a new call, and their seats end with no peer.
		t.Method, t.style, t.away, t.held = schemas.MethodSplice, schemas.StyleAttended, true, false
		return true
	}
	defer t.vacate(seats)
	if (w.TargetGone || w.verb.Verb == Cancel) && !w.TransfereeGone {
		t.away = true // so that the ending restores the original call
		return false
	}
	talking, waiting, seat := *t.target, t.Transferee, seats[0]
	if !t.away && !w.TransfereeGone {
		talking, waiting, seat = t.Transferee, *t.target, seats[1]
	}
	t.renegotiate("Hold "+waiting.Name(), command.Command{Leg: seat, Hold: &command.Hold{On: true}})
	if !t.talkTo(talking).OK() {
		t.away = true // from the transferee, at least
	}
	return false
}

func (t *transfer) vacate(seats []dialog.Ref) {
	for _, seat := range seats {
		t.do("Leave the focus", Work{Command: &command.Command{Leg: seat, Clear: &command.Clear{Alone: true}}})
	}
}
