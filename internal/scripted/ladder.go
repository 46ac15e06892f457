package scripted

import (
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

const columnWidth = 22

// Ladder draws the logs of phones as a call flow, with the server in the second column.
// Unless full is set it leaves out registrations, 100 Trying, retransmissions, times and CSeqs.
func Ladder(server string, full bool, phones ...*Phone) string {
	var names []string
	var entries []Entry
	for _, p := range phones {
		names = append(names, p.Name())
		entries = append(entries, p.Log()...)
	}
	if len(entries) == 0 {
		return ""
	}
	names = slices.Insert(names, 1, server)
	slices.SortStableFunc(entries, func(a, b Entry) int { return a.Time.Compare(b.Time) })

	var b strings.Builder
	title := ""
	for _, name := range names {
		title += fmt.Sprintf("%-*s", columnWidth, name)
	}
	b.WriteString(strings.TrimRight(title, " ") + "\n")
	for _, e := range entries {
		m, _ := wire.Parse(e.Raw) // a faulty message is drawn as far as it can be read
		if _, method := m.CSeq(); !full && (e.Repeat || m.Status == 100 || method == "REGISTER") {
			continue
		}
		b.WriteString(arrow(len(names), slices.Index(names, e.Phone), e.Sent, label(m)))
		if full {
			fmt.Fprintf(&b, " %7.3f %.6s %s", e.Time.Sub(entries[0].Time).Seconds(), m.CallID(), m.Get("CSeq"))
			if e.Repeat {
				b.WriteString(" again")
			}
		}
		b.WriteString(detail(m, full) + "\n")
	}
	return b.String()
}

func arrow(columns, phone int, sent bool, text string) string {
	row := []byte(strings.Repeat("|"+strings.Repeat(" ", columnWidth-1), columns-1) + "|")
	left, right := min(phone, 1)*columnWidth+1, max(phone, 1)*columnWidth-1
	copy(row[left:], strings.Repeat("-", right-left+1))
	text = fmt.Sprintf(" %.*s ", columnWidth-6, text)
	if phone == 0 {
		copy(row[left+2:], text)
	} else {
		copy(row[right-columnWidth+4:], text)
	}
	if sent == (phone == 0) {
		row[right] = '>'
	} else {
		row[left] = '<'
	}
	return string(row)
}

// printable keeps a peer's bytes from moving the cursor or the columns.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, s)
}

func label(m *wire.Message) string {
	switch {
	case m.Status != 0:
		return printable(fmt.Sprint(m.Status, " ", m.Reason))
	case m.Fragment() != 0:
		return printable(fmt.Sprint(m.Method, " (", m.Fragment(), ")"))
	case m.Method == "":
		return "(not SIP)"
	}
	return printable(m.Method)
}

func detail(m *wire.Message, full bool) string {
	text := ""
	if s, _ := SessionOf(m); s != nil { // the judge reports a bad one
		if audio := s.Stream("audio"); full {
			text += fmt.Sprintf(" [%s %s v%d]", audio.IP, audio.Direction, s.version)
		} else if audio.Direction != "sendrecv" {
			text += " " + audio.Direction
		}
	}
	if to := m.Get("Refer-To"); to != "" {
		text += " Refer-To: " + to
	}
	if m.Get("Replaces") != "" {
		text += " with Replaces"
	}
	return printable(text)
}
