package scenario

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
)

// inOrder runs steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// exchange plays a whole transaction from its sender's side, and from the receiver's too if peer is set.
func (r *runner) exchange(who party, peer *party, m message) error {
	if peer != nil {
		return inOrder(
			func() error { return r.pass(who, *peer, m) },
			func() error {
				if m.method == "CANCEL" {
					return inOrder(func() error { return r.reply(*peer, m) }, func() error { return r.conclude(who, m) })
				}
				return r.answer(*peer, who, message{method: m.method, status: m.status, answer: m.answer})
			})
	}
	return inOrder(func() error { return r.send(who, m) }, func() error { return r.conclude(who, m) })
}

// serve plays a whole transaction from its receiver's side.
func (r *runner) serve(who party, m message) error {
	return inOrder(
		func() error { return r.expectRequest(who, m) },
		func() error { return r.reply(who, m) },
		func() error { return r.acknowledged(who, m) })
}

// ring plays an INVITE as far as the 180.
func (r *runner) ring(caller, callee party, m message) error {
	if m.target == "" {
		m.target = "$" + callee.phone
	}
	ringing := message{isResponse: true, status: 180, method: "INVITE"}
	return inOrder(
		func() error { return r.pass(caller, callee, m) },
		func() error { return r.send(callee, ringing) },
		func() error { return r.expect(caller, ringing) })
}

// answer plays the final response to a request that callee has taken, and the ACK if it is an INVITE.
func (r *runner) answer(callee, caller party, m message) error {
	if !m.empty() {
		return errors.New("answers takes no clauses: write the response as a step of its own")
	}
	m.method, m.answer = cmp.Or(m.method, "INVITE"), cmp.Or(m.answer, m.sdp)
	return inOrder(
		func() error { return r.reply(callee, m) },
		func() error { return r.conclude(caller, m) },
		func() error { return r.acknowledged(callee, m) })
}

// Headers that a proxy may change. A step's other headers must arrive as they were sent.
var hopHeaders = []string{
	"uri", "branch", "from-tag", "to-tag", "via", "route", "record-route", "max-forwards", "cseq", "rack",
	"from", "to", "call-id", "contact", "content-length", "authorization", "proxy-authorization",
}

// pass has one phone send a request and another take it.
func (r *runner) pass(from, to party, m message) error {
	startsOne := scripted.MakesDialog(m.method) || m.method == "MESSAGE" || m.method == "OPTIONS"
	if m.target == "" && startsOne && !r.line(from).live() {
		m.target = "$" + to.phone
	}
	want := message{method: m.method, sdp: m.sdp, fragment: m.fragment, over: m.over, media: m.media, within: m.within}
	for _, c := range m.clauses {
		if c.op != "-" && !slices.Contains(hopHeaders, strings.ToLower(c.field)) {
			c.op = ":"
			want.clauses = append(want.clauses, c)
		}
	}
	// Variables are read before the request changes them.
	for i, c := range want.clauses {
		value, err := r.expand(c.value)
		if err != nil {
			return err
		}
		want.clauses[i].value = strings.ReplaceAll(value, "$", "$$")
	}
	return inOrder(func() error { return r.send(from, m) }, func() error { return r.expectRequest(to, want) })
}

func (r *runner) reply(who party, m message) error {
	status := 200
	if m.method == "REFER" {
		status = 202
	}
	if err := r.send(who, message{isResponse: true, status: cmp.Or(m.status, status), method: m.method, sdp: m.answer}); err != nil || m.method != "CANCEL" {
		return err
	}
	return r.send(who, message{isResponse: true, status: 487, method: "INVITE"})
}

func (r *runner) conclude(who party, m message) error {
	want := message{status: m.status, method: m.method, sdp: m.answer, within: m.within}
	if m.method == "raw" {
		want.method = ""
	}
	if err := r.expectResponse(who, want, true); err != nil {
		return err
	}
	switch m.method {
	case "CANCEL":
		if m.status < 300 {
			return r.expectResponse(who, message{status: 487, method: "INVITE"}, true)
		}
	case "INVITE":
		return r.send(who, message{method: "ACK"})
	}
	return nil
}

func (r *runner) acknowledged(who party, m message) error {
	if m.method != "INVITE" && m.method != "CANCEL" {
		return nil
	}
	return r.expectAck(who, message{})
}
