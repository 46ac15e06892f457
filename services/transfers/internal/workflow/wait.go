package workflow

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// wait describes one wait. The parties and the target are filled in from the transfer.
type wait struct {
	watch.Watch
	// what completes "Waiting for".
	what  string
	limit time.Time
	// overdue, if set, may end the wait at the earlier time soon.
	soon    time.Time
	overdue func(watch.Sight) bool
	// verbs end the wait, as cancel always does.
	verbs []string
}

// woken is what could be seen when a wait ended, with the verb that ended it, if one did.
type woken struct {
	watch.Sight
	verb Verb
}

func (t *transfer) await(w wait) woken {
	w.N, w.Transferor, w.Transferee, w.Target = t.steps+1, t.Transferor.Ref, t.Transferee.Ref, t.Target
	since := t.now()
	t.record.Waiting = &schemas.Waiting{For: w.what, Since: since}
	defer t.stopWaiting()
	t.logWait(&w, "Waiting for "+w.what)
	for {
		alarm, stuckAt := w.limit, since.Add(t.Stuck)
		if t.record.State == schemas.TransferRunning && !t.record.Stuck && stuckAt.Before(alarm) {
			alarm = stuckAt
		}
		if w.overdue != nil && w.soon.Before(alarm) {
			alarm = w.soon
		}
		wake, verb := t.receive(&w, alarm)
		if wake != nil {
			return woken{Sight: wake.Sight}
		}
		// What has happened already counts for more than a verb or a limit.
		sight := t.look(&w.Watch)
		if w.Until.Met(sight) || verb.Verb != "" || alarm.Equal(w.limit) || (alarm.Equal(w.soon) && w.overdue(sight)) {
			return woken{Sight: sight, verb: verb}
		}
		if alarm.Equal(w.soon) {
			w.overdue, w.soon = nil, time.Time{}
		}
		if alarm.Equal(stuckAt) {
			t.record.Stuck = true
			t.publish()
			t.logWait(&w, "Stuck waiting for "+w.what)
		}
	}
}

func (t *transfer) logWait(w *wait, text string) {
	step := t.step(text)
	step.Watch, _ = json.Marshal(w.Watch) // plain fields
	workflow.SetCurrentDetails(t.ctx, "`"+Plain(text)+"` since "+t.record.Waiting.Since.Format(time.TimeOnly)+" UTC")
	t.do(text, Work{Step: step})
}

func (t *transfer) stopWaiting() {
	workflow.SetCurrentDetails(t.ctx, "")
	stuck := t.record.Stuck
	if t.record.Waiting, t.record.Stuck = nil, false; stuck {
		t.publish()
	}
}

// receive returns the wait's own wake or one of its verbs, or neither once the alarm rings.
func (t *transfer) receive(w *wait, alarm time.Time) (wake *watch.Wake, verb Verb) {
	if early := t.early; early != nil && early.N == w.N && w.Until.Met(early.Sight) {
		return early, verb
	}
	timerCtx, stopTimer := workflow.WithCancel(t.ctx)
	defer stopTimer()
	rang := false
	selector := workflow.NewSelector(t.ctx)
	selector.AddReceive(workflow.GetSignalChannel(t.ctx, WakeSignal), func(c workflow.ReceiveChannel, _ bool) {
		var signal watch.Wake
		switch received := c.ReceiveAsync(&signal); {
		case received && signal.N == w.N && w.Until.Met(signal.Sight):
			wake = &signal
		case received && signal.N > w.N:
			t.early = &signal
		}
	})
	selector.AddReceive(workflow.GetSignalChannel(t.ctx, VerbSignal), func(c workflow.ReceiveChannel, _ bool) {
		var signal Verb
		if c.ReceiveAsync(&signal) && t.accept(signal, w) {
			verb = signal
		}
	})
	if t.cancelled != nil {
		selector.AddReceive(t.cancelled.Done(), func(workflow.ReceiveChannel, bool) {
			verb, t.cancelled = Verb{Verb: Cancel, By: "Temporal"}, nil
		})
	}
	timer := workflow.NewTimerWithOptions(timerCtx, max(alarm.Sub(t.now()), time.Millisecond), workflow.TimerOptions{Summary: "Wait for " + Plain(w.what)})
	selector.AddFuture(timer, func(workflow.Future) { rang = true })
	for wake == nil && verb.Verb == "" && !rang {
		selector.Select(t.ctx)
	}
	return wake, verb
}

// pending returns a cancel, or one of these verbs, that came while no wait was listening.
func (t *transfer) pending(verbs ...string) Verb {
	for signals := workflow.GetSignalChannel(t.ctx, VerbSignal); ; {
		var v Verb
		if !signals.ReceiveAsync(&v) || t.accept(v, &wait{verbs: verbs}) {
			return v
		}
	}
}

// accept reports whether a verb ends a wait. A complete that comes while the target still rings is kept for later.
func (t *transfer) accept(v Verb, w *wait) bool {
	if t.verbs[v.Key] {
		return false
	}
	if t.verbs[v.Key] = true; v.Verb == Complete && t.style == "" {
		t.style = v.Style
	}
	return v.Verb == Cancel || slices.Contains(w.verbs, v.Verb)
}

func (t *transfer) look(w *watch.Watch) watch.Sight {
	var sight watch.Sight
	if err := workflow.ExecuteLocalActivity(t.options(lookName), lookName, *w).Get(t.ctx, &sight); err != nil {
		workflow.GetLogger(t.ctx).Warn("cannot see the calls", "error", err)
	}
	return sight
}

// Plain keeps a peer's text from being read as Markdown by the Temporal UI, and short.
func Plain(text string) string {
	return strings.ToValidUTF8(strings.Map(func(r rune) rune {
		if r < ' ' || strings.ContainsRune("`[]<>\\", r) {
			return '?'
		}
		return r
	}, text[:min(len(text), 160)]), "?")
}
