package workflow

import (
	"cmp"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// consult connects the transferor to the target, in the one dialog that its phone
// has, and returns nil when the transfer is to go ahead (draft-ietf-sip-cc-transfer-04 section 4.5).
func (t *transfer) consult() *ending {
	placed := t.dial("Call "+t.targetName()+" for "+t.Transferor.Name(), t.Transferor.Ref, command.Dial{From: t.Transferor.Address, To: t.To, As: t.As})
	if !placed.OK() {
		return failed(placed.Status, placed.Reason)
	}
	if end := t.awaitTarget(); end != nil {
		return end
	}
	if t.style == "" {
		if end := t.converse(); end != nil {
			return end
		}
	}
	t.record.State, t.style = schemas.TransferRunning, cmp.Or(t.style, schemas.StyleAttended)
	t.extend(t.Deadline)
	switch {
	case t.style == schemas.StyleProtect && t.away && !t.held:
		t.hold(t.targetName())
	case !t.away && !t.held && !t.Transferor.Holding:
		t.hold(t.Transferee.Name())
	}
	return nil
}

// converse lasts for as long as the transferor talks with the target or, after a swap, the transferee.
func (t *transfer) converse() *ending {
	if result := t.talkTo(*t.target); result.Status == command.Gone {
		t.note("A party has hung up")
	} else if !result.OK() {
		return failed(result.Status, "could not connect "+t.Transferor.Name()+" to "+t.targetName())
	}
	t.extend(t.Consultation)
	t.record.State = schemas.TransferConsulting
	var seats []dialog.Ref
	for {
		w := t.await(wait{
			Watch: watch.Watch{Until: watch.Until{TargetGone: true, TransferorGone: true, TransfereeGone: true}},
			what:  t.Transferor.Name() + " to complete or cancel", limit: t.deadline, verbs: []string{Complete, Swap, Conference, Separate},
		})
		if seats != nil && (w.verb.Verb != Conference || w.TransferorGone || w.TransfereeGone || w.TargetGone) {
			if t.leaveFocus(seats, w) {
				return nil
			}
			seats = nil
		}
		switch {
		case w.TransfereeGone:
			return t.transfereeLeft(w.Sight)
		case w.TargetGone:
			return failed(487, t.targetName()+" hung up")
		case w.verb.Verb == Cancel:
			return cancelledBy(w.verb)
		case w.TransferorGone, w.verb.Verb == Complete:
			return nil
		case w.verb.Verb == Swap:
			t.swap()
		case w.verb.Verb == Conference && seats == nil:
			seats = t.joinFocus(w.verb.To)
		case w.verb.Verb == Conference, w.verb.Verb == Separate:
		default:
			return cancelled("the consultation lasted too long")
		}
	}
}

func (t *transfer) swap() {
	now, next := t.Transferee, *t.target
	if t.away {
		now, next = next, now
	}
	if t.hold(now.Name()).OK() && !t.talkTo(next).OK() {
		t.talkTo(now)
	}
}

// talkTo connects the transferor to one of the other two.
func (t *transfer) talkTo(p watch.Party) command.Result {
	result := t.renegotiate("Connect "+t.Transferor.Name()+" to "+p.Name(), command.Command{Leg: t.Transferor.Ref, Splice: &command.Splice{With: p.Ref}})
	if result.OK() {
		t.held, t.away = false, p.Ref != t.Transferee.Ref
	}
	return result
}

// transfereeLeft cancels a consultation, and leaves the transferor talking with the target.
func (t *transfer) transfereeLeft(s watch.Sight) *ending {
	if t.Kind == schemas.Consult && s.Target != nil && !s.TransferorGone && (t.away || t.talkTo(*s.Target).OK()) {
		t.dialled, t.away = false, false // it is their call now
	}
	return cancelled(t.Transferee.Name() + " hung up")
}

func cancelledBy(v Verb) *ending { return cancelled("cancelled by " + v.By) }

// awaitTarget waits for the target to answer, which for an attended transfer it
// usually has (RFC 5589 section 7.6).
func (t *transfer) awaitTarget() *ending {
	var w woken
	if t.Target.Leg != "" {
		w.Sight = t.look(&watch.Watch{Transferor: t.Transferor.Ref, Transferee: t.Transferee.Ref, Target: t.Target})
	} else {
		limit := t.deadline
		if ring := t.now().Add(t.Ring); !t.dialled && ring.Before(limit) { // the edge bounds only a call that Baton placed
			limit = ring
		}
		w = t.awaitAnswer(t.targetName(), limit)
	}
	t.dialled = t.dialled || w.Unattended
	switch {
	case w.TransfereeGone:
		return t.transfereeLeft(w.Sight)
	case w.verb.Verb == Cancel:
		return cancelledBy(w.verb)
	case w.Target == nil:
		return t.unanswered(w)
	}
	if t.target = w.Target; w.TransferorGone {
		t.style = cmp.Or(t.style, schemas.StyleAttended)
	}
	return nil
}

func (t *transfer) awaitAnswer(who string, limit time.Time, verbs ...string) woken {
	return t.await(wait{
		Watch: watch.Watch{Until: watch.Until{TargetAnswers: true, TargetGone: true, TransfereeGone: true}, Progress: t.Referrer},
		what:  who + " to answer", limit: limit, verbs: verbs,
	})
}

// unanswered is the ending when a call to the target has not led to a conversation.
func (t *transfer) unanswered(w woken) *ending {
	switch {
	case !w.TargetGone, w.TargetStatus == 408:
		return failed(408, t.targetName()+" did not answer")
	case w.TargetStatus < 300:
		return failed(487, t.targetName()+" hung up")
	}
	return failed(w.TargetStatus, t.targetName()+": "+sipmsg.StatusText(w.TargetStatus))
}
