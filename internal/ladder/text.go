package ladder

import (
	"fmt"
	"strings"
	"time"
	"unicode"
)

// Harmless returns text from a peer as one line that cannot steer a terminal:
// control and direction characters are written as escapes.
func Harmless(s string) string {
	var b strings.Builder
	for _, c := range s {
		if unicode.IsGraphic(c) {
			b.WriteRune(c)
		} else {
			b.WriteString(strings.Trim(fmt.Sprintf("%+q", c), "'"))
		}
	}
	return b.String()
}

const (
	clock = "15:04:05.000"
	// lane is the distance between two columns, and margin the room left of the first.
	lane, margin = 30, 6
)

// Text draws the ladder for a terminal, with times in zone. With raw, each message follows its arrow.
func (l *Ladder) Text(zone *time.Location, raw bool) string {
	var b strings.Builder
	line := func(gutter string, cells []rune) {
		fmt.Fprintf(&b, "%-*s%s\n", len(clock), gutter, strings.TrimRight(string(cells), " "))
	}
	names := l.blank(' ')
	for i, c := range l.Columns {
		name := clip(c.Name, lane-12)
		copy(names[max(position(i)-len(name)/2, 0):], name)
	}
	line("", names)
	if l.Omitted > 0 {
		fmt.Fprintf(&b, "(%d earlier rows are left out)\n", l.Omitted)
	}
	injected := false
	for _, row := range l.Rows {
		when := row.Time.In(zone).Format(clock)
		if row.Kind == Step {
			line(when, []rune(strings.Repeat(" ", margin)+"== "+Harmless(row.Label)))
			continue
		}
		line(when, l.arrow(row))
		injected = injected || row.Injected
		if raw {
			for text := range strings.Lines(row.Raw) {
				line("", []rune("    "+Harmless(strings.TrimRight(text, "\r\n"))))
			}
		}
	}
	if injected {
		b.WriteString("\n* injected by Baton\n")
	}
	return b.String()
}

func position(column int) int { return margin + column*lane }

func (l *Ladder) blank(lifeline rune) []rune {
	cells := []rune(strings.Repeat(" ", position(len(l.Columns))))
	for i := range l.Columns {
		cells[position(i)] = lifeline
	}
	return cells
}

func (l *Ladder) arrow(row Row) []rune {
	cells := l.blank('|')
	left, right := position(min(row.From, row.To))+1, position(max(row.From, row.To))
	for i := left; i < right; i++ {
		cells[i] = '-'
	}
	if row.To > row.From {
		cells[right-1] = '>'
	} else {
		cells[left] = '<'
	}
	label, repeats := row.Label, ""
	if row.Injected {
		label = "*" + label
	}
	if row.Note != "" {
		label += " (" + row.Note + ")"
	}
	if row.Repeats > 0 {
		repeats = fmt.Sprintf(" x%d", row.Repeats+1)
	}
	text := []rune(" " + string(clip(label, right-left-4-len(repeats))) + repeats + " ")
	copy(cells[max(left+(right-left-len(text))/2, 0):], text)
	return cells
}

func clip(s string, most int) []rune {
	text := []rune(Harmless(s))
	if most = max(most, 1); len(text) > most {
		return append(text[:most-1], '…')
	}
	return text
}
