package scenario

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
)

// A message is the part of a step that says what is sent or expected.
type message struct {
	details
	// A response has no method of its own. Its request's is optional, and is in method.
	method     string
	isResponse bool
	// status is a response's, or in an exchange the one that the request gets.
	status int
	target string

	sdp, answer, media, over, as string
	fragment, chunk              int
	within                       time.Duration
	again, reliable, noAuth, lf  bool
}

var (
	methodSyntax = regexp.MustCompile(`^[A-Z]+$`)
	statusSyntax = regexp.MustCompile(`^[1-6]\d\d$`)
	sdpWords     = slices.Concat(scripted.Directions, []string{"zero", "video", "novideo", "yes", "none"})
)

func (s *Scenario) parseMessage(words []string, d details) (message, error) {
	m := message{details: d}
	for i := 0; i < len(words); i++ {
		word := words[i]
		who, isPhone := s.party(word)
		var err error
		switch key, value, _ := strings.Cut(word, "="); {
		case statusSyntax.MatchString(word) && m.status == 0:
			m.status, err = strconv.Atoi(word)
			m.isResponse = i == 0
		case (methodSyntax.MatchString(word) || word == "raw" || word == "closed") && m.method == "":
			m.method = word
		case word == "as" && i+1 < len(words):
			i++
			m.as = words[i]
		case word == "again":
			m.again = true
		case word == "reliable":
			m.reliable = true
		case word == "noauth":
			m.noAuth = true
		case word == "lf":
			m.lf = true
		case key == "sdp":
			m.sdp = value
		case key == "answer":
			m.answer = value
		case key == "over":
			m.over = value
		case key == "media":
			if _, ok := s.party(value); !ok {
				err = fmt.Errorf("%s is no phone", value)
			}
			m.media = value
		case key == "frag":
			m.fragment, err = strconv.Atoi(value)
		case key == "chunk":
			m.chunk, err = strconv.Atoi(value)
		case key == "within":
			m.within, err = time.ParseDuration(value)
		case isPhone && who.dialog == "" && m.target == "":
			m.target = "$" + word
		case (word == "referred" || word[0] == '$' || strings.Contains(word, ":")) && m.target == "":
			m.target = word
		default:
			err = fmt.Errorf("cannot read %q", word)
		}
		if err != nil {
			return m, err
		}
	}
	for _, word := range list(m.sdp + "," + m.answer) {
		if !slices.Contains(sdpWords, word) {
			return m, fmt.Errorf("no SDP shorthand %q: want one of %v", word, sdpWords)
		}
	}
	if m.method == "" && !m.isResponse {
		return m, errors.New("want a method or a status")
	}
	return m, nil
}

func (s *Scenario) compilePhone(who party, verb string, words []string, d details) (func(*runner) error, error) {
	var peer *party
	if len(words) > 0 {
		if p, ok := s.party(words[0]); ok && slices.Contains([]string{"=>", "calls", "rings", "answers"}, verb) {
			peer, words = &p, words[1:]
		}
	}
	switch verb {
	case "calls", "rings", "answers":
		if peer == nil {
			return nil, fmt.Errorf("%s whom? Want a declared phone", verb)
		}
		words = append([]string{"INVITE"}, words...)
	case "->", "<-", "=>", "<=":
	default:
		if !d.empty() {
			return nil, fmt.Errorf("%q takes no clauses", verb)
		}
		return s.compileState(who, verb, words)
	}
	m, err := s.parseMessage(words, d)
	if err == nil && m.isResponse && verb != "->" && verb != "<-" {
		err = fmt.Errorf("%s takes a method first", verb)
	}
	return func(r *runner) error {
		switch verb {
		case "->":
			return r.send(who, m)
		case "<-":
			return r.expect(who, m)
		case "=>":
			return r.exchange(who, peer, m)
		case "<=":
			return r.serve(who, m)
		case "answers":
			return r.answer(who, *peer, m)
		}
		if err := r.ring(who, *peer, m); err != nil || verb == "rings" {
			return err
		}
		return r.answer(*peer, who, message{status: m.status, answer: m.answer})
	}, err
}

// compileState compiles the steps that change a phone or assert its state.
func (s *Scenario) compileState(who party, verb string, words []string) (func(*runner) error, error) {
	act := func(f func(*actor) error) func(*runner) error {
		return func(r *runner) error { return f(r.actors[who.phone]) }
	}
	switch argument := strings.Join(words, " "); {
	case verb == "auto" || verb == "manual":
		return act(func(a *actor) error { a.setHabits(words, verb == "auto"); return nil }), checkHabits(words)
	case verb == "moves" && argument == "":
		return act(func(a *actor) error { return a.Move() }), nil
	case verb == "disconnects" && argument == "":
		return act(func(a *actor) error { a.Disconnect(); return nil }), nil
	case verb == "drops":
		n, err := strconv.Atoi(strings.NewReplacer("all", "-1", "none", "0").Replace(argument))
		return act(func(a *actor) error { a.Drop(n); return nil }), err
	case verb == "quiet":
		d, err := time.ParseDuration(argument)
		return func(r *runner) error { return r.quiet(d, r.actors[who.phone].spec) }, err
	case verb == "hears" || verb == "<->":
		return s.compileHears(who, verb, words)
	case verb == "is" && slices.Contains([]string{"idle", "held", "active"}, argument):
		return func(r *runner) error { return r.poll(func() error { return r.is(who, argument) }) }, nil
	}
	return nil, fmt.Errorf("a phone has no step %q", strings.TrimSpace(verb+" "+strings.Join(words, " ")))
}
