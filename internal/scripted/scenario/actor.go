package scenario

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

// An actor is a phone with the messages that no step has taken yet.
type actor struct {
	*scripted.Phone
	runner         *runner
	spec           phoneSpec
	user, instance string
	lines          map[string]*line
	lastRefer      *wire.Message
	hangUps        int

	mu     sync.Mutex
	inbox  []*item
	habits map[string]bool
}

type item struct {
	*scripted.Received
	// optional marks what a step may ask for and need not.
	optional bool
}

func (it *item) show() string {
	if it.Timeout {
		return "no response in 32 seconds to CSeq " + it.Get("CSeq")
	}
	return strings.TrimSpace(strings.ReplaceAll(fmt.Sprintf("%.3000s", it.Raw), "\r\n", "\n"))
}

// A line is what a dialog's name stands for: the dialog, and where the script is in its transactions.
type line struct {
	dialog    *scripted.Dialog
	sent, got []*transaction
	// toAck holds the 2xx responses that a step has taken and none has acknowledged.
	toAck   []*item
	lastAck *item
}

type transaction struct {
	*scripted.Tx
	method string
	// status is the final response that a step has sent or taken.
	status int
	acked  bool
}

// newest returns the last transaction with this method, or any method, and prefers one that is still open.
func newest(all []*transaction, method string) *transaction {
	var found *transaction
	for _, t := range slices.Backward(all) {
		if method != "" && t.method != method {
			continue
		}
		if t.status == 0 {
			return t
		}
		if found == nil {
			found = t
		}
	}
	return found
}

func (r *runner) line(who party) *line {
	a := r.actors[who.phone]
	if a.lines[who.dialog] == nil {
		a.lines[who.dialog] = &line{}
	}
	return a.lines[who.dialog]
}

func (l *line) live() bool { return l.dialog != nil && !l.dialog.State().Ended }

var habitNames = []string{"reinvite", "progress", "notify", "ringing", "bye", "options", "update", "info"}

func checkHabits(names []string) error {
	for _, name := range names {
		if !slices.Contains(habitNames, name) {
			return fmt.Errorf("a phone cannot do %q by itself: want one of %v", name, habitNames)
		}
	}
	return nil
}

func (a *actor) receive(got *scripted.Received) {
	a.mu.Lock()
	defer a.mu.Unlock()
	it := &item{got, got.Repeat || got.Timeout || got.Status == 100 || got.Method == "ACK"}
	if !a.byHabit(it) {
		a.inbox = append(a.inbox, it)
	}
	select {
	case a.runner.arrived <- struct{}{}:
	default:
	}
}

// setHabits also covers what has already arrived, so that turning one on cannot race.
func (a *actor) setHabits(names []string, on bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, name := range names {
		a.habits[name] = on
	}
	a.inbox = slices.DeleteFunc(a.inbox, a.byHabit)
}

// byHabit answers a request that the script leaves to the phone, and reports whether it did.
func (a *actor) byHabit(it *item) bool {
	if it.Status > 100 && it.Status < 200 && a.habits["ringing"] {
		it.optional = true
	}
	if it.Method == "" || it.Repeat || it.Tx == nil {
		return false
	}
	progress := it.Method == "NOTIFY" && it.Fragment()/100 == 1 && wire.Bare(it.Get("Subscription-State")) != "terminated"
	reinvite := it.Method == "INVITE" && !it.Initial
	if !a.habits[strings.ToLower(it.Method)] && (!progress || !a.habits["progress"]) && (!reinvite || !a.habits["reinvite"]) {
		return false
	}
	status := 200
	if reinvite && it.Dialog.State().Inviting {
		status = 491
	}
	_ = it.Tx.Respond(status, scripted.Options{}) // a lost response shows as a later step that fails
	return true
}

// take removes and returns the first message that fits, or nil.
func (a *actor) take(fits func(*item) bool) *item {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.inbox, fits)
	if i < 0 {
		return nil
	}
	it := a.inbox[i]
	a.inbox = slices.Delete(a.inbox, i, i+1)
	return it
}

// waiting describes the messages that no step has taken.
func (a *actor) waiting() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	text := ""
	for _, it := range a.inbox {
		if first, _, _ := strings.Cut(it.show(), "\n"); !it.optional {
			text += fmt.Sprintf("\nnot taken by any step: %s (CSeq %s, Call-ID %s)", first, it.Get("CSeq"), it.CallID())
		}
	}
	return text
}
