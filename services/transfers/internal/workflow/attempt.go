package workflow

import (
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

func (t *transfer) attempt(r rung) result {
	if stopped := t.interrupted(woken{verb: t.pending(Retry)}); stopped.ending != nil {
		return stopped
	}
	if r.referee == nil {
		t.startAttempt(schemas.MethodSplice, t.record.Target)
		outcome := t.splice(r.to)
		t.endAttempt(outcome.status)
		return outcome
	}
	return t.refer(r)
}

func succeeded(status int) *ending { return &ending{state: schemas.TransferSucceeded, status: status} }

// refer sends a REFER and follows it to its outcome, which a 202 never is.
func (t *transfer) refer(r rung) result {
	id, who := t.ID+"/refer/"+strconv.Itoa(len(t.record.Attempts)+1), r.referee.Name()
	text := "Ask " + who + " to call " + sipmsg.AOR(r.to)
	sent := t.send(text, command.Command{ID: id, Leg: r.referee.Ref, Refer: &command.Refer{
		To: r.to, ReferredBy: t.ReferredBy, ContentType: t.TokenType, Body: t.Token,
		As: t.As, Mask: r.mask, Force: t.Method == schemas.MethodRefer,
	}})
	if sent.Status == 501 { // known beforehand, so nothing was tried
		return result{ending: failed(sent.Status, sent.Reason), refused: true}
	}
	t.startAttempt(schemas.MethodRefer, r.to)
	outcome := result{ending: failed(sent.Status, sent.Reason), refused: true}
	if sent.OK() {
		outcome = t.follow(watch.Watch{Until: watch.Until{Settled: true}, Referee: r.referee.Ref, Refer: id, Progress: t.Referrer}, who)
	}
	t.endAttempt(outcome.status)
	return outcome
}

// follow waits for a REFER's outcome. A referred call that Baton can see is given
// the ring time, and one that it cannot is given until the deadline.
func (t *transfer) follow(on watch.Watch, who string) result {
	following := wait{Watch: on, what: who + "'s final NOTIFY", limit: t.deadline, verbs: []string{Retry}}
	following.soon, following.overdue = t.now().Add(t.Ring), func(s watch.Sight) bool { return s.Referral.CallStatus != 0 }
	w := t.await(following)
	r := w.Referral
	for _, call := range r.Calls {
		touch(&t.record, call.Leg)
	}
	if !r.Settled {
		r.Status = t.abandon(r)
	}
	switch stopped := t.interrupted(woken{verb: w.verb}); {
	case sipmsg.IsSuccess(r.Status):
		return result{ending: succeeded(r.Status)}
	case stopped.ending != nil:
		return stopped
	case r.Status == 0:
		return result{ending: &ending{state: schemas.TransferUnknown, reason: who + " never reported a result"}}
	case r.Response >= 300:
		return result{ending: failed(r.Status, who+" refused the REFER: "+sipmsg.StatusText(r.Status)), refused: true, retryAfter: seconds(r.RetryAfter)}
	}
	return result{
		ending:     failed(r.Status, t.targetName()+": "+sipmsg.StatusText(r.Status)),
		retryAfter: seconds(r.RetryAfter), final: !r.Settled || w.TransfereeGone || w.TargetGone,
	}
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }

// abandon stops a referred call that is still ringing, and returns what can then be said of the REFER.
func (t *transfer) abandon(r watch.Referral) int {
	switch {
	case r.CallStatus >= 200:
		return r.CallStatus
	case r.CallStatus == 0 && r.Response == 0 && r.Notified == 0:
		return 408
	case r.CallStatus == 0:
		return 0
	}
	call := r.Calls[len(r.Calls)-1]
	stopped := t.send("Stop the call to "+t.targetName(), command.Command{
		Leg: dialog.Ref{CallID: call.CallID}, Clear: &command.Clear{Call: ident.CallOf(call.Leg), Unanswered: true},
	})
	if stopped.Status == 491 { // it was answered first
		return 200
	}
	return 408
}

// splice connects the transferee to the target by re-INVITE. The old call stays until the target has answered.
func (t *transfer) splice(to string) result {
	if t.target == nil {
		d := command.Dial{From: t.Transferee.Address, To: to, As: t.As, Headers: []sipmsg.Header{{Name: "Referred-By", Value: t.ReferredBy}}}
		if t.style == schemas.StyleProtect || t.Token != nil { // a token's Content-ID would point at nothing
			d.Headers[0].Value = t.Transferor.Address
		}
		if r := t.ring("Call "+t.targetName()+" for "+t.Transferee.Name(), d, t.deadline, Retry); r.ending != nil {
			return r
		}
	}
	return t.connect()
}

// ring places a call for the transferee. The result's ending is nil once that is answered.
func (t *transfer) ring(text string, d command.Dial, limit time.Time, verbs ...string) result {
	if placed := t.dial(text, t.Transferee.Ref, d); placed.Status == command.Gone {
		return result{ending: cancelled(t.Transferee.Name() + " hung up")}
	} else if !placed.OK() {
		return result{ending: failed(placed.Status, placed.Reason)}
	}
	w := t.awaitAnswer(dialog.Name(d.To), limit, verbs...)
	r := t.interrupted(w)
	r.retryAfter = seconds(w.RetryAfter)
	if t.target = w.Target; r.ending == nil && w.Target == nil {
		r.ending = t.unanswered(w)
	}
	if r.ending != nil && !w.TargetGone {
		t.dropTarget()
	} else if r.ending != nil {
		t.Target, t.dialled = watch.Target{}, false
	}
	return r
}

// connect splices the transferee to the target, who is on the line.
func (t *transfer) connect() result {
	text := "Connect " + t.Transferee.Name() + " to " + t.target.Name()
	if r := t.renegotiate(text, command.Command{Leg: t.Transferee.Ref, Splice: &command.Splice{With: t.target.Ref}}); !r.OK() {
		return result{ending: failed(r.Status, "could not connect "+t.Transferee.Name()+" to "+t.target.Name()+": "+r.Reason), final: true}
	}
	return result{ending: &ending{state: schemas.TransferSucceeded, status: 200, spliced: true}}
}
