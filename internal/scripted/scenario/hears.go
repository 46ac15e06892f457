package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/baton-sip/baton/internal/scripted"
)

func (s *Scenario) compileHears(who party, verb string, names []string) (func(*runner) error, error) {
	if len(names) != 1 {
		return nil, errors.New("want one phone, or nobody")
	}
	other, ok := s.party(names[0])
	if verb == "hears" && names[0] == "nobody" {
		return func(r *runner) error { return r.poll(func() error { return r.hears(who) }) }, nil
	}
	if !ok {
		return nil, fmt.Errorf("%s is no phone", names[0])
	}
	return func(r *runner) error {
		return r.poll(func() error {
			if verb == "hears" {
				return r.hears(who, other)
			}
			return cmp.Or(r.hears(who, other), r.hears(other, who))
		})
	}, nil
}

// calls returns the live calls that a name covers: one dialog, or without a dialog's name all of the phone's.
func (r *runner) calls(who party) []scripted.State {
	if who.dialog == "" {
		return r.actors[who.phone].Calls()
	}
	if l := r.line(who); l.live() {
		return []scripted.State{l.dialog.State()}
	}
	return nil
}

// hears fails unless who hears exactly these parties.
func (r *runner) hears(who party, want ...party) error {
	hearsAny := func(other party) bool {
		return slices.ContainsFunc(r.calls(who), func(s scripted.State) bool { return slices.ContainsFunc(r.calls(other), s.Hears) })
	}
	for _, other := range want {
		if !hearsAny(other) {
			return fmt.Errorf("%s does not hear %s%s", who, other, r.media())
		}
	}
	for _, spec := range r.scenario.phones {
		if hearsAny(party{phone: spec.name}) && !slices.ContainsFunc(want, func(p party) bool { return p.phone == spec.name }) {
			return fmt.Errorf("%s hears %s%s", who, spec.name, r.media())
		}
	}
	return nil
}

func (r *runner) is(who party, want string) error {
	calls := r.calls(who)
	state := "held"
	if len(calls) == 0 {
		state = "idle"
	} else if slices.ContainsFunc(calls, func(s scripted.State) bool { return s.Sending() && s.Receiving() }) {
		state = "active"
	} else if !slices.ContainsFunc(calls, func(s scripted.State) bool { return s.Confirmed }) {
		state = "ringing"
	}
	if state != want {
		return fmt.Errorf("%s is %s%s", who, state, r.media())
	}
	return nil
}

// media lists what each live call last agreed on.
func (r *runner) media() string {
	text := ""
	for _, p := range r.phones {
		for _, s := range p.Calls() {
			local, far := s.Local.Stream("audio"), s.Far.Stream("audio")
			text += fmt.Sprintf("\n  %s in %.6s: own %s %s, far %s %s", p.Name(), s.CallID, local.IP, local.Direction, far.IP, far.Direction)
		}
	}
	return text
}
