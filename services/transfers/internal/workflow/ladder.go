package workflow

import (
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// rung is one way to connect the transferee and the target: a REFER to referee, or with none a splice.
type rung struct {
	referee *watch.Party
	to      string
	// mask hides the referee from whom it calls.
	mask bool
}

// ladder returns the ways to try, the least intrusive first.
func (t *transfer) ladder() []rung {
	refers := t.refers()
	switch t.Method {
	case schemas.MethodRefer:
		return refers
	case schemas.MethodSplice:
		refers = nil
	}
	if t.style == schemas.StyleExpose && t.target != nil { // which is rung again, and on the same device
		return append(refers, rung{to: t.sameDevice()})
	}
	return append(refers, rung{to: t.To})
}

func (t *transfer) refers() []rung {
	transferee, target, auto := &t.Transferee, t.target, t.Method != schemas.MethodRefer
	switch {
	case target == nil:
		return []rung{{referee: transferee, to: t.To}}
	case t.style == schemas.StyleProtect:
		// Only a call between two of Baton's phones is sure to pass through Baton, and so to be masked.
		_, own := transferee.Account.User()
		if _, ownToo := target.Account.User(); !own || !ownToo {
			return nil
		}
		return []rung{{referee: target, to: withHeaders(transferee.AOR, acceptContact(transferee)), mask: true}}
	case t.style == schemas.StyleExpose: // draft-ietf-sip-cc-transfer-04 section 4.5.3
		return []rung{
			{referee: transferee, to: withHeaders(target.Contact, t.embedded()...)},
			{referee: transferee, to: t.sameDevice()},
		}
	case auto && target.LacksReplaces:
		return nil
	}
	// RFC 5589 sections 7.3 and 7.5. Without Require, a target that lacks Replaces would ring as for a new call.
	replaces := append(t.embedded(), sipmsg.Header{Name: "Replaces", Value: target.Dialog.Replaces()}, sipmsg.Header{Name: "Require", Value: "replaces"})
	return []rung{
		{referee: transferee, to: withHeaders(target.Contact, replaces...)},
		{referee: transferee, to: withHeaders(target.AOR, append(replaces, acceptContact(target))...)},
	}
}

// sameDevice returns the address that was dialled, asking for the device that answered.
func (t *transfer) sameDevice() string {
	return withHeaders(t.To, append(t.embedded(), acceptContact(t.target))...)
}

// embedded returns the headers that the transferor put in the target's URI, less those that the ladder sets.
func (t *transfer) embedded() []sipmsg.Header {
	u, _ := sipmsg.ParseURI(t.To)
	return slices.DeleteFunc(u.Headers(), func(h sipmsg.Header) bool {
		return slices.Contains([]string{"replaces", "require", "accept-contact"}, strings.ToLower(h.Name))
	})
}

func acceptContact(p *watch.Party) sipmsg.Header {
	return sipmsg.Header{Name: "Accept-Contact", Value: "<" + p.Contact + ">"}
}

func withHeaders(uri string, headers ...sipmsg.Header) string {
	u, err := sipmsg.ParseURI(uri)
	if err != nil {
		return uri
	}
	return u.WithHeaders(headers...).String()
}

// result is how one attempt went.
type result struct {
	*ending
	// refused says that the REFER itself was turned down, and not the call that it asked for.
	refused    bool
	retryAfter time.Duration
	// retry is the verb that cut the attempt short, if one did.
	retry *Verb
	// final says that nothing else is worth trying.
	final bool
}

// next is what a failed attempt calls for.
type next int

const (
	stop next = iota
	again
	nextRefer
	splice
)

// next is the one place that decides from a status what to try.
func (r result) next() next {
	switch status := r.status; {
	case r.final || r.state != schemas.TransferFailed:
		return stop
	case status == 491, r.retryAfter > 0 && (status == 480 || status == 500 || status == 503): // a proxy turns 503 into 500
		return again
	case status == 486, status == 487, status >= 600: // somebody said no
		return stop
	case r.refused && (status == 408 || status == 481): // the referee is gone
		return stop
	case status == 420, r.refused && (status == 405 || status == 501):
		return splice
	}
	return nextRefer
}

// mostTries bounds the attempts on one rung.
const mostTries = 5

// climb works through the ladder until an attempt settles the matter.
func (t *transfer) climb() *ending {
	ladder := t.ladder()
	if len(ladder) == 0 {
		return failed(501, "only a splice can hide the target from this transferee")
	}
	if t.style == schemas.StyleExpose && ladder[0].referee != nil {
		t.dropTarget()
	}
	for tries := 1; ; tries++ {
		r := t.attempt(ladder[0])
		choice, delay := r.next(), max(r.retryAfter, time.Second<<(tries-1)/2)
		if ladder[0].mask && r.status == 486 && !r.final { // the transferee is busy with this very transfer
			choice = splice
		}
		if choice == again && (tries == mostTries || !t.now().Add(delay).Before(t.deadline)) {
			choice = nextRefer
		}
		if choice == again {
			if paused := t.backOff(delay); paused.ending == nil {
				continue
			} else if r = paused; r.retry == nil {
				return r.ending
			}
		}
		if tries = 0; r.retry != nil {
			ladder = t.restart(*r.retry, ladder)
		} else if ladder = t.remaining(ladder, choice); len(ladder) == 0 || !t.now().Before(t.deadline) {
			return r.ending
		}
	}
}

// remaining returns the rungs that are still worth trying.
func (t *transfer) remaining(ladder []rung, choice next) []rung {
	// A splice would only ring again a target that has just failed to answer, unless it is on the line already.
	return slices.DeleteFunc(slices.Clone(ladder[1:]), func(r rung) bool {
		if r.referee != nil {
			return choice != nextRefer
		}
		return choice == stop || (choice == nextRefer && t.target == nil)
	})
}

func (t *transfer) backOff(delay time.Duration) result {
	w := t.await(wait{
		Watch: watch.Watch{Until: watch.Until{TransfereeGone: true}},
		what:  "the time to try again", limit: t.now().Add(delay), verbs: []string{Retry},
	})
	return t.interrupted(w)
}

// interrupted returns the result for a wait that the transferee or a verb cut short. Its ending is nil for any other.
func (t *transfer) interrupted(w woken) result {
	switch {
	case w.TransfereeGone:
		return result{ending: cancelled(t.Transferee.Name() + " hung up")}
	case w.verb.Verb == Cancel:
		return result{ending: cancelledBy(w.verb)}
	case w.verb.Verb == Retry:
		return result{ending: cancelledBy(w.verb), retry: &w.verb}
	}
	return result{}
}

// restart starts afresh for an operator: on the same rung, or with a blind transfer to a new target.
func (t *transfer) restart(v Verb, ladder []rung) []rung {
	t.extend(t.Deadline)
	if v.To == "" {
		return ladder
	}
	if t.dialled {
		t.dropTarget()
	}
	t.To, t.As, t.record.Target = v.To, command.Operator, sipmsg.AOR(v.To)
	t.Target, t.target, t.With, t.style = watch.Target{}, nil, dialog.Ref{}, ""
	t.ReferredBy, t.TokenType, t.Token = t.Transferor.Address, "", nil // a signature covers the old target
	return t.ladder()
}
