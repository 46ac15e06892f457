package scenario

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// A clause changes one field of a message to be sent, or checks one of a message that came.
type clause struct {
	source           string
	field, op, value string // op is "+" or "-" for a bare field, and "+:" adds a line
}

// details are what follows the head of a statement.
type details struct {
	clauses []clause
	body    []string
}

func (d details) empty() bool { return len(d.clauses) == 0 && len(d.body) == 0 }

var clauseSyntax = regexp.MustCompile(`^([+-]?)((?:\[[^\]]*\]|[^\s:\[])+)(?:(:|\s+(?:!:|!=|!~|->|=|~|#))\s*(.*))?$`)

func (st statement) split() (string, details, error) {
	var d details
	parts := strings.Split(st.text, " | ")
	for _, line := range st.more {
		line = strings.TrimSpace(line)
		if text, ok := strings.CutPrefix(line, ">"); ok {
			d.body = append(d.body, strings.TrimPrefix(text, " "))
		} else {
			parts = append(parts, strings.Split(strings.TrimPrefix(line, "| "), " | ")...)
		}
	}
	for _, part := range parts[1:] {
		part = strings.TrimSpace(part)
		m := clauseSyntax.FindStringSubmatch(part)
		if m == nil {
			return "", d, fmt.Errorf("cannot read the clause %q", part)
		}
		c := clause{source: part, field: m[2], op: m[1] + strings.TrimSpace(m[3]), value: m[4]}
		if c.op == "" || (m[1] != "" && m[3] != "" && c.op != "+:") {
			return "", d, fmt.Errorf("cannot read the clause %q", part)
		}
		d.clauses = append(d.clauses, c)
	}
	return strings.TrimSpace(parts[0]), d, nil
}

// A reading is what a message or document holds for a field.
type reading struct {
	text    string
	present bool
	count   int
}

// check applies each clause to the field that get reads, and stores captures.
func (r *runner) check(d details, get func(field string) reading) error {
	for _, line := range d.body {
		if err := r.checkClause(clause{"> " + line, "body", ":", line}, get); err != nil {
			return err
		}
	}
	for _, c := range d.clauses {
		if err := r.checkClause(c, get); err != nil {
			return err
		}
	}
	return nil
}

func (r *runner) checkClause(c clause, get func(field string) reading) error {
	quote := func(s string) string { return s }
	if strings.HasSuffix(c.op, "~") {
		quote = regexp.QuoteMeta
	}
	field, err := r.expand(c.field)
	if err != nil {
		return err
	}
	want, err := r.expandQuoted(c.value, quote)
	if err != nil {
		return err
	}
	got := get(field)
	var ok bool
	switch strings.TrimPrefix(c.op, "!") {
	case "+":
		ok = got.present
	case "-":
		ok = !got.present
	case ":":
		ok = got.present && strings.Contains(got.text, want)
	case "=":
		ok = got.present && got.text == want
	case "->":
		ok, r.vars[want] = got.present, got.text
	case "#":
		number, text, _ := strings.Cut(want, " ")
		if text != "" {
			got.count = strings.Count(got.text, text)
		}
		ok = strconv.Itoa(got.count) == number
	case "~":
		pattern, err := regexp.Compile(want)
		if err != nil {
			return err
		}
		groups := pattern.FindStringSubmatch(got.text)
		for i, group := range groups {
			if name := pattern.SubexpNames()[i]; name != "" {
				r.vars[name] = group
			}
		}
		ok = got.present && groups != nil
	default:
		return fmt.Errorf("%q changes a message, and cannot check one", c.source)
	}
	if ok != strings.HasPrefix(c.op, "!") {
		return nil
	}
	if want != c.value {
		c.source += " (that is, " + want + ")"
	}
	if !got.present {
		return fmt.Errorf("want %s, but there is no %s", c.source, field)
	}
	return fmt.Errorf("want %s, but %s is %q", c.source, field, got.text)
}
