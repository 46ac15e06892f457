// Package scenario plays call flows written as text, over real sockets, between
// scripted phones and a running server. tests/scenarios/README.md describes the language.
package scenario

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Scenario is one call flow, ready to run any number of times.
type Scenario struct {
	// Name is the file's path, and Variant the value of its "each" line, if it has one.
	Name, Variant string

	phones []phoneSpec
	config statement
	steps  []step
}

// A statement is a line with the indented lines under it.
type statement struct {
	position string // file:line
	text     string
	more     []string
}

type step struct {
	statement
	run func(*runner) error
}

const maxIncludeDepth = 4

// Load reads a scenario file. It returns one scenario, or one for each value of an "each" line.
func Load(files fs.FS, name string) ([]*Scenario, error) {
	statements, err := read(files, name, 0)
	if err != nil {
		return nil, err
	}
	variable, variants := "", []string{""}
	if i := slices.IndexFunc(statements, func(s statement) bool { return strings.HasPrefix(s.text, "each ") }); i >= 0 {
		words := strings.Fields(statements[i].text)
		if len(words) < 3 {
			return nil, fmt.Errorf("%s: want: each NAME VALUE VALUE", statements[i].position)
		}
		variable, variants = words[1], words[2:]
		statements = slices.Delete(statements, i, i+1)
	}
	var scenarios []*Scenario
	for _, variant := range variants {
		s := &Scenario{Name: name, Variant: variant}
		for _, st := range statements {
			if variable != "" {
				st = st.substitute(variable, variant)
			}
			if err := s.add(st); err != nil {
				return nil, fmt.Errorf("%s: %w", st.position, err)
			}
		}
		if len(s.steps) == 0 {
			return nil, fmt.Errorf("%s: has no steps", name)
		}
		scenarios = append(scenarios, s)
	}
	return scenarios, nil
}

func read(files fs.FS, name string, depth int) ([]statement, error) {
	data, err := fs.ReadFile(files, name)
	if err != nil {
		return nil, err
	}
	var statements []statement
	for i, line := range strings.Split(string(data), "\n") {
		line = strings.TrimRight(line, " \t\r")
		position, trimmed := fmt.Sprint(name, ":", i+1), strings.TrimSpace(line)
		included, isInclude := strings.CutPrefix(line, "include ")
		switch {
		case trimmed == "" || trimmed[0] == '#':
		case isInclude && depth == maxIncludeDepth:
			return nil, fmt.Errorf("%s: includes nest too deeply", position)
		case isInclude:
			inner, err := read(files, path.Join(path.Dir(name), included), depth+1)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", position, err)
			}
			statements = append(statements, inner...)
		case trimmed == line:
			statements = append(statements, statement{position: position, text: line})
		case len(statements) == 0:
			return nil, fmt.Errorf("%s: an indented line needs a statement above it", position)
		default:
			last := &statements[len(statements)-1]
			last.more = append(last.more, line)
		}
	}
	return statements, nil
}

func (st statement) substitute(name, value string) statement {
	name = regexp.QuoteMeta(name)
	use := regexp.MustCompile(`\$` + name + `\b|\$\{` + name + `\}`)
	st.text, st.more = use.ReplaceAllLiteralString(st.text, value), slices.Clone(st.more)
	for i, line := range st.more {
		st.more[i] = use.ReplaceAllLiteralString(line, value)
	}
	return st
}

func (s *Scenario) add(st statement) error {
	words := strings.Fields(st.text)
	switch words[0] {
	case "phone", "phones":
		return s.declare(st, words[1:])
	case "config":
		if s.config.position != "" {
			return errors.New("a second config")
		}
		s.config = st
		return nil
	}
	run, err := s.compile(st)
	s.steps = append(s.steps, step{st, run})
	return err
}

func (s *Scenario) compile(st statement) (func(*runner) error, error) {
	head, details, err := st.split()
	if err != nil {
		return nil, err
	}
	words := strings.Fields(head)
	if who, ok := s.party(words[0]); ok && len(words) > 1 {
		return s.compilePhone(who, words[1], words[2:], details)
	}
	switch words[0] {
	case "GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "until", "async":
		return compileHTTP(head, details)
	case "events":
		return compileEvents(words[1:], details)
	}
	if !details.empty() {
		return nil, fmt.Errorf("%q takes no clauses, or is not a declared phone", words[0])
	}
	return compileControl(words, strings.TrimSpace(strings.TrimPrefix(head, words[0])))
}

// A party names a phone and one of its dialogs, as in alice/consult.
type party struct{ phone, dialog string }

func (p party) String() string { return strings.TrimSuffix(p.phone+"/"+p.dialog, "/") }

func (s *Scenario) party(word string) (party, bool) {
	phone, dialog, _ := strings.Cut(word, "/")
	return party{phone, dialog}, slices.ContainsFunc(s.phones, func(p phoneSpec) bool { return p.name == phone })
}
