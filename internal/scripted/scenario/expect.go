package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

func (r *runner) expect(who party, m message) error {
	switch {
	case m.method == "closed":
		a := r.actors[who.phone]
		return r.wait(cmp.Or(m.within, r.timeout), func() error {
			if a.HangUps() == a.hangUps {
				return errors.New("the connection is still open")
			}
			a.hangUps++
			return nil
		})
	case m.isResponse:
		return r.expectResponse(who, m, false)
	case m.status != 0:
		return errors.New("<- does not answer a request: use <=")
	case m.method == "ACK":
		return r.expectAck(who, m)
	}
	return r.expectRequest(who, m)
}

// next waits for the first message that one of the tests picks, trying them in order.
func (r *runner) next(who party, m message, tests ...func(*item) bool) (got *item, err error) {
	a := r.actors[who.phone]
	err = r.wait(cmp.Or(m.within, r.timeout), func() error {
		for _, fits := range tests {
			if got = a.take(func(it *item) bool { return it.Repeat == m.again && fits(it) }); got != nil {
				return nil
			}
		}
		return fmt.Errorf("%s has not got it%s", who, a.waiting())
	})
	return got, err
}

// expectResponse takes the next response to a request. A status of 0 stands for any 2xx.
func (r *runner) expectResponse(who party, m message, skipProvisional bool) error {
	l := r.line(who)
	t := newest(l.sent, m.method)
	if t == nil {
		return fmt.Errorf("%s has sent no such request", who)
	}
	for {
		got, err := r.next(who, m, func(it *item) bool {
			return it.Tx == t.Tx && it.Status != 0 && (!it.optional || it.Status == m.status || it.Timeout)
		})
		switch {
		case err != nil:
			return fmt.Errorf("the response to %s: %w", t.method, err)
		case got.Status < 200 && skipProvisional:
			continue
		case got.Timeout || (got.Status != m.status && (m.status != 0 || got.Status/100 != 2)):
			return fmt.Errorf("want %d to %s's %s, but got:\n\n%s", cmp.Or(m.status, 200), who, t.method, got.show())
		}
		if got.Status >= 200 {
			t.status = got.Status
		}
		if got.Status < 300 && l.dialog != nil && got.Dialog.Root() == l.dialog.Root() {
			l = r.bind(who, m.as, got.Dialog)
		}
		if got.Status/100 == 2 && t.method == "INVITE" && !m.again {
			l.toAck = append(l.toAck, got)
		}
		return r.verify(got, m)
	}
}

func (r *runner) expectAck(who party, m message) error {
	for _, t := range slices.Backward(r.line(who).got) {
		if t.method == "INVITE" && t.status != 0 && t.acked == m.again {
			got, err := r.next(who, m, func(it *item) bool { return it.Method == "ACK" && it.Tx == t.Tx })
			if err != nil {
				return fmt.Errorf("the ACK: %w", err)
			}
			t.acked = true
			return r.verify(got, m)
		}
	}
	return fmt.Errorf("%s has answered no INVITE that waits for an ACK", who)
}

func (r *runner) expectRequest(who party, m message) error {
	if m.again {
		return r.expectRepeat(who, m)
	}
	l := r.line(who)
	inDialog := func(it *item) bool {
		return l.dialog != nil && it.Method != "" && it.Method != "ACK" && it.Dialog.Root() == l.dialog.Root() && !it.Initial
	}
	// A name whose dialog is over may take a new one.
	free := !l.live()
	got, err := r.next(who, m,
		func(it *item) bool {
			return inDialog(it) && (it.Method == m.method || !free || !scripted.MakesDialog(m.method))
		},
		func(it *item) bool {
			return it.Method == m.method && (it.Initial || it.Refuse == 481) && (free || !scripted.MakesDialog(m.method))
		})
	if err != nil {
		return fmt.Errorf("the %s: %w", m.method, err)
	}
	if got.Method != m.method {
		return fmt.Errorf("want %s at %s, but got:\n\n%s", m.method, who, got.show())
	}
	l.got = append(l.got, &transaction{Tx: got.Tx, method: got.Method})
	if got.Initial && scripted.MakesDialog(got.Method) {
		l.dialog = got.Dialog
	}
	if got.Method == "REFER" {
		r.actors[who.phone].lastRefer = got.Message
	}
	return r.verify(got, m)
}

// expectRepeat takes a retransmission of the newest such request. On a slow machine, earlier ones have had theirs too.
func (r *runner) expectRepeat(who party, m message) error {
	t := newest(r.line(who).got, m.method)
	if t == nil {
		return fmt.Errorf("%s has taken no such request", who)
	}
	got, err := r.next(who, m, func(it *item) bool { return it.Tx == t.Tx && it.Method == m.method })
	if err != nil {
		return fmt.Errorf("the repeated %s: %w", m.method, err)
	}
	return r.verify(got, m)
}

func (r *runner) verify(got *item, m message) error {
	err := cmp.Or(r.faults(), r.verifyHead(got, m), r.verifySession(got, m), r.check(m.details, got.read))
	if err != nil {
		return fmt.Errorf("%w\n\n%s", err, got.show())
	}
	return nil
}

func (r *runner) verifyHead(got *item, m message) error {
	if m.target != "" {
		if err := r.checkClause(clause{"uri = " + m.target, "uri", "=", m.target}, got.read); err != nil {
			return err
		}
	}
	switch {
	case m.fragment != 0 && got.Fragment() != m.fragment:
		return fmt.Errorf("want a body that reports %d", m.fragment)
	case m.reliable && got.Get("RSeq") == "":
		return errors.New("want a reliable response")
	case m.over != "" && got.Tx.Transport() != m.over:
		return fmt.Errorf("want it over %s, but it came over %s", m.over, got.Tx.Transport())
	}
	return nil
}

func (r *runner) verifySession(got *item, m message) error {
	s, _ := scripted.SessionOf(got.Message) // the judge reports a bad one
	audio := s.Stream("audio")
	for _, word := range list(m.sdp) {
		ok := map[string]bool{
			audio.Direction: true, "none": s == nil, "yes": s != nil, "zero": audio.IP == "0.0.0.0",
			"video": s.Stream("video").Port != 0, "novideo": s != nil && s.Stream("video").Port == 0,
		}
		if !ok[word] {
			return fmt.Errorf("want sdp=%s", word)
		}
	}
	if m.media == "" {
		return nil
	}
	want, err := r.variable(m.media + ".media")
	if err == nil && audio.IP != want {
		err = fmt.Errorf("want %s's media address %s, but got %q", m.media, want, audio.IP)
	}
	return err
}

func (it *item) read(field string) reading {
	text, special := map[string]string{
		"uri": it.URI, "reason": it.Reason, "body": it.Body, "raw": it.Raw,
		"from-tag": it.Tag("From"), "to-tag": it.Tag("To"), "branch": it.Branch(), "seq": fmt.Sprint(it.Seq()),
	}[field]
	if special {
		return reading{text: text, present: text != ""}
	}
	m := it.Message
	if name, ok := strings.CutPrefix(field, "Refer-To?"); ok {
		_, headers, _ := wire.Embedded(wire.URI(it.Get("Refer-To"))) // badly escaped counts as absent
		m, field = &wire.Message{Headers: headers}, name
	}
	lines := m.Lines(field)
	return reading{strings.Join(lines, ", "), lines != nil, len(m.List(field))}
}
