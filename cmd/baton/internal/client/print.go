package client

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/schemas"
)

// print writes v as JSON, or else the paragraphs for people.
func (r *Remote) print(v any, paragraphs ...string) error {
	if r.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(v)
	}
	var text string
	for _, p := range paragraphs {
		if p != "" {
			text += "\n" + strings.TrimSuffix(p, "\n") + "\n"
		}
	}
	_, err := os.Stdout.WriteString(strings.TrimPrefix(text, "\n"))
	return err
}

// table has a row for each record, and is empty if there are none.
func table[T any](headings string, records []T, row func(T) []string) string {
	if len(records) == 0 {
		return ""
	}
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, strings.ReplaceAll(headings, " ", "\t")) // a Builder does not fail
	for _, record := range records {
		cells := row(record)
		for i, cell := range cells {
			cells[i] = cmp.Or(ladder.Harmless(cell), "-")
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush()
	return b.String()
}

func sentence(s ladder.Sentence, now time.Time) string { return ladder.Harmless(s.At(now.Local())) }

func when(t time.Time) string { return t.Local().Format(time.DateTime) }

func lasted(from, to time.Time) string { return ladder.Span(cmp.Or(to, time.Now()).Sub(from)) }

func code(status int) string {
	if status == 0 {
		return ""
	}
	return strconv.Itoa(status)
}

func words(parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

func callState(c schemas.Call) string {
	switch {
	case c.End == nil:
		return string(c.State)
	case c.End.Reason == schemas.EndRejected:
		return words("rejected", code(c.End.Status))
	}
	return "ended: " + string(c.End.Reason)
}

func transferState(t schemas.Transfer) string {
	if t.Stuck {
		return "stuck"
	}
	return words(string(t.State), code(t.Status))
}

func callTable(calls []schemas.Call) string {
	return table("ID FROM TO STATE STARTED LASTED", calls, func(c schemas.Call) []string {
		return []string{c.ID, dialog.Name(c.From), dialog.Name(c.To), callState(c), when(c.StartedAt), lasted(c.StartedAt, c.EndedAt)}
	})
}

func legTable(c schemas.Call) string {
	return table("LEG PARTY DIRECTION STATE", c.Legs, func(l schemas.Leg) []string {
		state := words(string(l.State), string(l.Reason))
		if l.Holding {
			state += ", holding"
		}
		if l.State == schemas.LegConfirmed && l.Peer != "" && ident.CallOf(l.Peer) != c.ID {
			state += ", spliced to " + l.Peer
		}
		return []string{l.ID, l.Party, string(l.Direction), state}
	})
}

func transferTable(transfers ...schemas.Transfer) string {
	return table("ID KIND BY OF TO STATE STARTED DETAIL", transfers, func(t schemas.Transfer) []string {
		detail := t.Reason
		if t.Waiting != nil {
			detail = "waiting " + ladder.Span(time.Since(t.Waiting.Since)) + " for " + t.Waiting.For
		}
		return []string{
			t.ID, string(t.Kind), dialog.Name(t.Transferor), dialog.Name(t.Transferee), dialog.Name(t.Target),
			transferState(t), when(t.StartedAt), detail,
		}
	})
}

func attemptTable(t schemas.Transfer) string {
	return table("ATTEMPT TO STARTED STATUS", t.Attempts, func(a schemas.Attempt) []string {
		return []string{string(a.Method), a.To, when(a.StartedAt), code(a.Status)}
	})
}

// tell writes a remark that is no part of a command's output.
func tell(format string, args ...any) {
	fmt.Fprintln(os.Stderr, ladder.Harmless(fmt.Sprintf(format, args...)))
}
