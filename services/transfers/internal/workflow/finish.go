package workflow

import (
	"slices"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
)

// grace is how long a phone gets to end a call that it knows is over, before Baton does.
const grace = 2 * time.Second

// finish clears the old call or restores it. The legs are let go before the
// result is told, so that whoever hears it can start the next transfer at once.
func (t *transfer) finish(end *ending) {
	t.record.State = schemas.TransferRunning
	if end.state == schemas.TransferSucceeded {
		t.handOver(end)
		return
	}
	if t.dialled {
		t.dropTarget()
	}
	t.restore()
	if alone := !t.release(t.claims, true).OK(); alone {
		// After an unknown result the transferee is probably with the target, and must not be taken from it.
		if end.state != schemas.TransferUnknown {
			t.report(end.status)
			end.reason += t.recall()
		}
		t.release(t.claims, false)
	}
	t.conclude(end)
	t.report(end.status)
}

// handOver ends what is left of the old calls.
func (t *transfer) handOver(end *ending) {
	wait := time.Duration(0)
	if t.Origin == schemas.FromPhone { // which hangs up when it hears the result
		wait = grace
	}
	if end.spliced {
		t.release(slices.DeleteFunc(slices.Clone(t.claims), func(c command.Claim) bool { return c.Ref == t.Transferor.Ref }), false)
	} else {
		t.send("End "+t.Transferee.Name()+"'s old call", command.Command{Leg: t.Transferee.Ref, Clear: &command.Clear{Alone: true}})
	}
	t.conclude(end)
	t.report(end.status)
	t.clear(t.Transferor.Name(), t.Transferor.Ref, wait)
	if t.target != nil && !end.spliced {
		if t.style == schemas.StyleProtect {
			t.clear(t.targetName(), t.target.Ref, 0)
		} else {
			t.clear(t.targetName(), t.target.Ref, grace) // it hangs up the call that was replaced
		}
	}
	if t.target != nil && t.With.Leg != "" && t.target.Peer.Leg != "" {
		t.clear(t.Transferor.Name(), t.target.Peer, wait)
	}
	t.release(t.claims, false)
}

func (t *transfer) clear(whose string, leg dialog.Ref, wait time.Duration) {
	t.do("End "+whose+"'s old call", Work{Command: &command.Command{Leg: leg, Clear: &command.Clear{Alone: true, Grace: wait}}})
}

// restore puts the original call back as it was (draft-ietf-sip-cc-transfer-04 section 4.4.2).
func (t *transfer) restore() {
	switch {
	case t.away && t.talkTo(t.Transferee).OK() && t.Transferor.Holding && !t.Transferor.PhoneHold:
		t.hold(t.Transferee.Name())
	case t.held && !t.away && !t.Transferor.Holding:
		t.renegotiate("Retrieve "+t.Transferee.Name(), command.Command{Leg: t.Transferor.Ref, Hold: &command.Hold{}})
	}
}

func (t *transfer) release(claims []command.Claim, unlessAlone bool) command.Result {
	return t.do("Let go of the call", Work{Command: &command.Command{
		Leg: t.Transferee.Ref, Control: &command.Control{Claims: claims, UnlessAlone: unlessAlone},
	}})
}

// recall finds someone for a transferee whose transferor has gone: the transferor
// again, and then the last resort. It returns what to add to the transfer's reason.
func (t *transfer) recall() string {
	if len(t.claims) > 1 { // a target that is still on the line must not wait in silence meanwhile
		t.release(t.claims[1:], false)
		t.claims = slices.Clip(t.claims[:1])
	}
	t.extend(0)
	for _, d := range []command.Dial{{To: t.Transferor.AOR, As: t.As}, {To: t.LastResort, As: command.Operator}} {
		if d.From = t.Transferee.Address; d.To == "" {
			continue
		}
		name := dialog.Name(d.To)
		t.startAttempt(schemas.MethodRecall, d.To)
		r := t.ring("Call "+name+" back for "+t.Transferee.Name(), d, t.now().Add(t.Ring))
		if r.ending == nil {
			if r = t.connect(); !r.spliced {
				t.dropTarget()
			}
		}
		if t.endAttempt(r.status); r.spliced {
			return "; " + t.Transferee.Name() + " was returned to " + name
		} else if r.state == schemas.TransferCancelled {
			break
		}
	}
	t.send("Let "+t.Transferee.Name()+" go", command.Command{Leg: t.Transferee.Ref, Clear: &command.Clear{Alone: true}})
	return "; nobody took " + t.Transferee.Name() + " back"
}

// conclude logs the result.
func (t *transfer) conclude(end *ending) {
	r := &t.record
	r.State, r.Status, r.Reason, r.EndedAt = end.state, end.status, end.reason, t.now()
	t.publish()
	text := "Result: " + string(end.state)
	if end.status != 0 {
		text += " (" + strconv.Itoa(end.status) + ")"
	}
	if end.reason != "" {
		text += ": " + end.reason
	}
	t.note("%s", text)
}

// report tells the referrer the result, once.
func (t *transfer) report(status int) {
	if t.Referrer != nil {
		t.do("Report the result by NOTIFY", Work{Referrer: t.Referrer, Status: status})
		t.Referrer = nil
	}
}
