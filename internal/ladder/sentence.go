package ladder

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
)

// Sentence is text whose times are left for the reader's side to write, in its
// own time zone and as the seconds pass.
type Sentence []Phrase

// Phrase is a piece of a sentence. Exactly one field is set.
type Phrase struct {
	Text    string    `json:"text,omitempty"`
	Elapsed time.Time `json:"elapsed,omitzero" required:"false" doc:"Write how long ago this was, such as: 47 s"`
	Clock   time.Time `json:"clock,omitzero" required:"false" doc:"Write this time of day, such as: 12:03:11"`
}

// At writes the sentence as of now, in now's time zone.
func (s Sentence) At(now time.Time) string {
	var b strings.Builder
	for _, p := range s {
		switch {
		case !p.Elapsed.IsZero():
			b.WriteString(Span(now.Sub(p.Elapsed)))
		case !p.Clock.IsZero():
			b.WriteString(p.Clock.In(now.Location()).Format(time.TimeOnly))
		default:
			b.WriteString(p.Text)
		}
	}
	return b.String()
}

// Span writes a duration for people.
func Span(d time.Duration) string {
	switch s := int(max(d, 0).Seconds()); {
	case s < 120:
		return fmt.Sprintf("%d s", s)
	case s < 3600:
		return fmt.Sprintf("%d min %d s", s/60, s%60)
	default:
		return fmt.Sprintf("%d h %d min", s/3600, s%3600/60)
	}
}

func say(format string, args ...any) Phrase { return Phrase{Text: fmt.Sprintf(format, args...)} }

// TransferSentence says what a transfer is waiting for, or how it ended.
func TransferSentence(t schemas.Transfer, calls []schemas.Call) Sentence {
	transferor, transferee, target := dialog.Name(t.Transferor), dialog.Name(t.Transferee), dialog.Name(t.Target)
	var s Sentence
	switch {
	case t.State == schemas.TransferSucceeded:
		return Sentence{say("%s was transferred to %s at ", transferee, target), {Clock: t.EndedAt}, say(".")}
	case t.State.Ended():
		return append(ending(t, transferee, target), say("%s.", aftermath(t, calls)))
	case t.Waiting != nil:
		s = Sentence{say("Waiting "), {Elapsed: t.Waiting.Since}, say(" for %s", t.Waiting.For)}
	case t.State == schemas.TransferConsulting:
		s = Sentence{say("%s is consulting %s while %s waits", transferor, target, transferee)}
	default:
		s = Sentence{say("%s is transferring %s to %s", transferor, transferee, target)}
	}
	for _, c := range calls {
		if party := ringing(c); party != "" {
			s = append(s, say("; %s has been ringing since ", party), Phrase{Clock: c.StartedAt})
		}
	}
	return append(s, say("."))
}

func ending(t schemas.Transfer, transferee, target string) Sentence {
	how := map[schemas.TransferState]string{
		schemas.TransferFailed: "failed", schemas.TransferCancelled: "was cancelled", schemas.TransferUnknown: "ended with no known result",
	}[t.State]
	s := Sentence{say("The transfer of %s to %s %s at ", transferee, target, how), {Clock: t.EndedAt}}
	switch {
	case t.State == schemas.TransferCancelled:
	case t.Reason != "":
		s = append(s, say(" (%s)", strings.TrimSuffix(t.Reason, ".")))
	case t.Status != 0:
		s = append(s, say(" (%s)", status(t.Status)))
	}
	return s
}

// aftermath says how the original call stands now, if it is still up.
func aftermath(t schemas.Transfer, calls []schemas.Call) string {
	up := map[string]schemas.Leg{}
	for _, c := range calls {
		for _, l := range c.Legs {
			if l.State == schemas.LegConfirmed {
				up[l.ID] = l
			}
		}
	}
	own := up[t.Leg]
	peer, connected := up[own.Peer]
	transferor, transferee := dialog.Name(t.Transferor), dialog.Name(t.Transferee)
	switch {
	case !connected || peer.Party != t.Transferee:
		return ""
	case own.Holding:
		return "; " + transferor + " has " + transferee + " on hold"
	case peer.Holding:
		return "; " + transferee + " has " + transferor + " on hold"
	}
	return "; " + transferee + " is back on the line with " + transferor
}

// ringing names the parties whose phones have said that they ring.
func ringing(c schemas.Call) string {
	var names []string
	for _, l := range c.Legs {
		rings := l.Direction == schemas.Recipient && (l.State == schemas.LegEarly || l.State == schemas.LegProceeding)
		if name := dialog.Name(l.Party); rings && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, " or ")
}

// CallSentence says where a call stands, or how it ended.
func CallSentence(c schemas.Call) Sentence {
	from, to := dialog.Name(c.From), dialog.Name(c.To)
	switch {
	case c.State == schemas.CallRinging:
		return Sentence{say("%s has been calling %s for ", from, to), {Elapsed: c.StartedAt}, say(".")}
	case c.End == nil:
		s := Sentence{say("The call from %s to %s has been up for ", from, to), {Elapsed: c.AnsweredAt}}
		for _, l := range c.Legs {
			if l.Holding && l.State == schemas.LegConfirmed {
				s = append(s, say("; %s has it on hold", dialog.Name(l.Party)))
			}
		}
		return append(s, say("."))
	}
	how := map[schemas.EndReason]string{
		schemas.EndHangUp: "was hung up", schemas.EndCancelled: "was cancelled", schemas.EndReplaced: "was replaced by another",
		schemas.EndRejected: "was rejected with " + status(c.End.Status), schemas.EndTimeout: "timed out", schemas.EndError: "ended in an error",
	}[c.End.Reason]
	if c.End.By != "" {
		how += " by " + dialog.Name(c.End.By)
	}
	s := Sentence{say("The call from %s to %s %s at ", from, to, how), {Clock: c.EndedAt}}
	if !c.AnsweredAt.IsZero() {
		s = append(s, say(", after %s", Span(c.EndedAt.Sub(c.AnsweredAt))))
	}
	return append(s, say("."))
}
