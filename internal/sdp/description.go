// Package sdp reads and edits session descriptions for offer and answer (RFC 3264).
//
// It works on lines, so that whatever it does not edit reaches the other party
// as written, including what a strict parser would refuse.
package sdp

import (
	"slices"
	"strings"
)

type lines []string

// value returns the rest of the first line with this prefix.
func (l lines) value(prefix string) (string, bool) {
	for _, line := range l {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			return rest, true
		}
	}
	return "", false
}

func (l lines) without(drop func(string) bool) lines { return slices.DeleteFunc(slices.Clone(l), drop) }

// media is one m= section. Its first line is the m= line.
type media struct{ lines }

// fields returns the kind, port, protocol and formats, with blanks for any that are missing.
func (m media) fields() []string {
	fields := strings.Fields(m.lines[0][2:])
	for len(fields) < 4 {
		fields = append(fields, "0")
	}
	return fields
}

func (m media) kind() string      { return m.fields()[0] }
func (m media) port() string      { return m.fields()[1] }
func (m media) formats() []string { return m.fields()[3:] }
func (m media) active() bool      { return m.port() != "0" }

// refused returns the section with port zero (RFC 3264 section 8.2).
func (m media) refused() media {
	f := m.fields()
	return media{lines{"m=" + f[0] + " 0 " + f[2] + " " + f[3]}}
}

type description struct {
	session lines
	media   []media
}

func parse(s string) description {
	var d description
	for line := range strings.Lines(s) {
		switch line = strings.TrimRight(line, " \t\r\n"); {
		case line == "":
		case strings.HasPrefix(line, "m="):
			d.media = append(d.media, media{lines{line}})
		case len(d.media) > 0:
			last := &d.media[len(d.media)-1]
			last.lines = append(last.lines, line)
		case line == "s=":
			d.session = append(d.session, "s= ")
		default:
			d.session = append(d.session, line)
		}
	}
	return d
}

func (d description) String() string {
	all := slices.Clone(d.session)
	for _, m := range d.media {
		all = append(all, m.lines...)
	}
	return strings.Join(all, "\r\n") + "\r\n"
}

// value returns an attribute of a section, or else of the session.
func (d description) value(m media, prefix string) string {
	if value, ok := m.value(prefix); ok {
		return value
	}
	value, _ := d.session.value(prefix)
	return value
}

func (d description) zeroAddress(m media) bool {
	address := d.value(m, "c=")
	return strings.HasSuffix(address, " 0.0.0.0") || strings.HasSuffix(address, " ::")
}

// pair returns, for each section of layout, the index in d of the section of the
// same kind that fills it, or -1. Active sections are matched first.
func (d description) pair(layout description) []int {
	from := slices.Repeat([]int{-1}, len(layout.media))
	for _, activeOnly := range []bool{true, false} {
		for slot, want := range layout.media {
			for i, m := range d.media {
				if from[slot] < 0 && m.kind() == want.kind() && !slices.Contains(from, i) && (!activeOnly || m.active() && want.active()) {
					from[slot] = i
				}
			}
		}
	}
	return from
}
