package scripted

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Rule names one kind of check on what a phone receives.
type Rule string

// The rules. All apply unless Config.Tolerate lists them.
const (
	RuleSyntax   Rule = "syntax"   // well-formed, with the mandatory headers
	RuleResponse Rule = "response" // echoes the request's Via, From, To, Call-ID and CSeq
	RuleDialog   Rule = "dialog"   // has the Call-ID and tags of a dialog
	RuleCSeq     Rule = "cseq"     // rises in a dialog; CANCEL has its INVITE's
	RuleAck      Rule = "ack"      // every final response to an INVITE gets one, with its CSeq
	RuleRAck     Rule = "rack"     // names a reliable response
	RuleTarget   Rule = "target"   // arrives at the current Contact with no Route left
	RuleEvent    Rule = "event"    // the id of a refer event is the CSeq of a REFER
	RuleSDP      Rule = "sdp"      // one origin, no lost media line, answers that fit
	RuleVersion  Rule = "version"  // the SDP version rises by one, and only with a change
)

// Rules lists every rule.
var Rules = []Rule{RuleSyntax, RuleResponse, RuleDialog, RuleCSeq, RuleAck, RuleRAck, RuleTarget, RuleEvent, RuleSDP, RuleVersion}

// maxFaults bounds what a long load test keeps.
const maxFaults = 100

// Fault is a breach of a rule.
type Fault struct {
	Phone string
	Rule  Rule
	Text  string
}

func (f Fault) Error() string { return fmt.Sprintf("%s, rule %q: %s", f.Phone, f.Rule, f.Text) }

// Faults returns the first breaches that the phone has seen.
func (p *Phone) Faults() []Fault { return locked(p, func() []Fault { return slices.Clone(p.faults) }) }

// Unacknowledged returns a fault for each final response to an INVITE that still waits for its ACK.
func (p *Phone) Unacknowledged() []Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	var faults []Fault
	for tx := range p.unacked {
		faults = p.appendFault(faults, tx.ackFault())
	}
	return faults
}

func (tx *Tx) ackFault() Fault {
	return Fault{tx.phone.cfg.Name, RuleAck, fmt.Sprintf("no ACK for the %d to CSeq %s in %s", tx.status, tx.request.Get("CSeq"), tx.request.CallID())}
}

func (p *Phone) appendFault(faults []Fault, f Fault) []Fault {
	if len(faults) >= maxFaults || slices.Contains(p.cfg.Tolerate, f.Rule) {
		return faults
	}
	return append(faults, f)
}

func (p *Phone) fault(rule Rule, m *wire.Message, format string, args ...any) {
	what := m.Method
	if what == "" {
		what = strconv.Itoa(m.Status)
	}
	text := fmt.Sprintf("%s (CSeq %s, Call-ID %s): %s", what, m.Get("CSeq"), m.CallID(), fmt.Sprintf(format, args...))
	p.faults = p.appendFault(p.faults, Fault{p.cfg.Name, rule, text})
}

// judgeResponse applies RFC 3261 section 8.2.6.2.
func (p *Phone) judgeResponse(request, m *wire.Message) {
	same := func(what, got, want string) {
		if got != want && want != "" {
			p.fault(RuleResponse, m, "%s is %q, and the request had %q", what, got, want)
		}
	}
	sent, got := request.List("Via"), m.List("Via")
	same("the number of Vias", strconv.Itoa(len(got)), strconv.Itoa(len(sent)))
	for i := range min(len(sent), len(got)) {
		same("Via", wire.Bare(got[i]), wire.Bare(sent[i]))
	}
	same("Call-ID", m.CallID(), request.CallID())
	same("CSeq", fmt.Sprint(m.Seq()), fmt.Sprint(request.Seq()))
	for _, name := range []string{"From", "To"} {
		same(name, wire.URI(m.Get(name)), wire.URI(request.Get(name)))
		same("the "+name+" tag", m.Tag(name), request.Tag(name))
	}
	if m.Status >= 200 && m.Tag("To") == "" && request.Get("To") != "" {
		p.fault(RuleResponse, m, "has no To tag")
	}
	if m.Status/100 == 2 && request.Method == "INVITE" && m.Get("Contact") == "" {
		p.fault(RuleResponse, m, "has no Contact")
	}
}

// judgeSibling checks a CANCEL, or the ACK for a failure, against its INVITE.
func (p *Phone) judgeSibling(invite, m *wire.Message) {
	rule := RuleCSeq
	if m.Method == "ACK" {
		rule = RuleAck
	}
	if m.Seq() != invite.Seq() {
		p.fault(rule, m, "its INVITE had CSeq %d", invite.Seq())
	}
	if m.CallID() != invite.CallID() || m.Tag("From") != invite.Tag("From") || (m.Method == "CANCEL" && m.Tag("To") != invite.Tag("To")) {
		p.fault(RuleDialog, m, "Call-ID or tags differ from its INVITE's")
	}
	if m.URI != invite.URI {
		p.fault(RuleTarget, m, "is for %s, and its INVITE was for %s", m.URI, invite.URI)
	}
}

func (p *Phone) judgeInDialog(d *Dialog, m *wire.Message) {
	valid := d.contacts
	// A proxy turns a GRUU into the registered Contact (RFC 5627 section 6.1).
	if slices.ContainsFunc(valid, func(uri string) bool { return strings.Contains(uri, ";gr") }) {
		valid = slices.Concat(valid, p.bound)
	}
	user, host := wire.UserHost(m.URI)
	if len(valid) > 0 && !slices.ContainsFunc(valid, func(uri string) bool {
		u, h := wire.UserHost(uri)
		return u == user && h == host
	}) {
		p.fault(RuleTarget, m, "is for %s, and the Contact is %s", m.URI, strings.Join(d.contacts, " or "))
	}
	if route := m.List("Route"); len(route) > 0 && !p.isOwn(route[0]) {
		p.fault(RuleTarget, m, "still has the Route %s", route[0])
	}
	switch event := m.Get("Event"); {
	case m.Method == "PRACK":
		var rseq int
		var seq uint32
		_, err := fmt.Sscanf(m.Get("RAck"), "%d %d INVITE", &rseq, &seq)
		if tx := d.invite(seq); err != nil || tx == nil || rseq < 1 || rseq > tx.rseq {
			p.fault(RuleRAck, m, "RAck %q names no reliable response", m.Get("RAck"))
		} else {
			tx.pracked = max(tx.pracked, rseq)
		}
	case m.Method == "NOTIFY" && strings.EqualFold(wire.Bare(event), "refer"):
		id := wire.Param(event, "id")
		if len(d.refers) == 0 {
			p.fault(RuleEvent, m, "this phone sent no REFER in the dialog")
		} else if id != "" && !slices.ContainsFunc(d.refers, func(seq uint32) bool { return fmt.Sprint(seq) == id }) {
			p.fault(RuleEvent, m, "has id=%s, and the REFERs had CSeq %v", id, d.refers)
		}
	}
}

// judgeSession applies RFC 3264 section 8 to a description from the other side.
func (d *Dialog) judgeSession(m *wire.Message, s *Session) {
	p, last := d.phone, d.media.seen
	if far := d.media.far; far != nil && len(s.Streams) < len(far.Streams) {
		p.fault(RuleSDP, m, "has %d media lines, and the session has %d", len(s.Streams), len(far.Streams))
	}
	switch {
	case last == nil:
	case s.owner != last.owner || s.address != last.address:
		p.fault(RuleSDP, m, "the origin changed from %q to %q", last.owner+" "+last.address, s.owner+" "+s.address)
	case s.version < last.version:
		p.fault(RuleSDP, m, "the version fell from %d to %d", last.version, s.version)
	case s.version == last.version && s.content != last.content:
		p.fault(RuleSDP, m, "the description changed and its version stayed %d", s.version)
	case s.version > last.version && s.content == last.content:
		p.fault(RuleVersion, m, "the version rose to %d with no change", s.version)
	case s.version > last.version+1:
		p.fault(RuleVersion, m, "the version jumped from %d to %d", last.version, s.version)
	}
}

// judgeAnswer applies RFC 3264 section 6.
func (d *Dialog) judgeAnswer(m *wire.Message, offer, answer *Session) {
	if len(answer.Streams) != len(offer.Streams) {
		d.phone.fault(RuleSDP, m, "answers %d media lines with %d", len(offer.Streams), len(answer.Streams))
		return
	}
	for i, a := range answer.Streams {
		switch o := offer.Streams[i]; {
		case a.Kind != o.Kind:
			d.phone.fault(RuleSDP, m, "answers %s with %s", o.Kind, a.Kind)
		case a.Port == 0:
		case o.Port == 0:
			d.phone.fault(RuleSDP, m, "accepts %s, which was offered with port 0", o.Kind)
		case (a.sends() && !o.receives()) || (a.receives() && !o.sends()):
			d.phone.fault(RuleSDP, m, "answers %s with %s", o.Direction, a.Direction)
		case !slices.ContainsFunc(a.Formats, func(f string) bool { return slices.Contains(o.Formats, f) }):
			d.phone.fault(RuleSDP, m, "answers the formats %v with %v", o.Formats, a.Formats)
		}
	}
}
