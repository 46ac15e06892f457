package proxy

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/referredby"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

const notAParty = "only a party to the dialog may send in it"

// claimed returns a request's From, and the user that it names in Baton's domain, or "".
func (p *Proxy) claimed(in *incoming) (from sipmsg.URI, user string) {
	if from, _ = sipmsg.ParseURI(sipmsg.ParseAddress(in.Get("From")).URI); p.router.IsLocal(from) {
		user = from.Username()
	}
	return from, user
}

// identify says who sent a request outside a dialog. If it cannot, it refuses the request and returns false.
func (p *Proxy) identify(in *incoming) (who txn.Note, ok bool) {
	from, user := p.claimed(in)
	if trunk := p.trunkAccount(in); trunk != "" {
		return txn.Note{Account: trunk, Party: p.router.Canonical(from)}, true
	}
	if p.fromFocus(in) {
		return txn.Note{Account: focusAccount, Party: from.AOR()}, true
	}
	if p.guarded {
		proven, ok := p.userBehind(in)
		if !ok {
			return who, false
		}
		if proven != user && !strings.EqualFold(from.Host, "anonymous.invalid") {
			p.refuse(in, 403, sipmsg.Warning("From must be the authenticated user's own address"))
			return who, false
		}
		user = proven
	}
	if user == "" {
		return txn.Note{Party: from.AOR()}, true
	}
	who = txn.Note{Account: config.UserAccount(user), Party: p.router.AOR(user)}
	if b := p.phoneAt(user, in.from); b != nil {
		who.Device = b.GRUU
	}
	return who, true
}

// userBehind returns the user that the PBX or a password vouches for. Otherwise it challenges the request, and returns false.
func (p *Proxy) userBehind(in *incoming) (string, bool) {
	from, user := p.claimed(in)
	if p.vouched(in, user) {
		return user, true
	}
	return p.authenticate(in, from.Username())
}

// isStranger reports whether identify is sure to turn a request away. It has no effects.
func (p *Proxy) isStranger(in *incoming) bool {
	_, user := p.claimed(in)
	return p.guarded && p.trunkOf(in) == nil && !p.fromFocus(in) && !p.vouched(in, user) &&
		!p.guard.KnowsPassword(p.cfg, p.router.Name, in.Message, in.from.Remote, p.now)
}

// focusAccount is the conference focus, which calls parties when it is asked to.
const focusAccount config.Account = "focus"

func (p *Proxy) fromFocus(in *incoming) bool { return p.isFocus(in.from.Remote) }

func (p *Proxy) isFocus(addr netip.AddrPort) bool {
	return p.cfg.Conference.Factory != "" && leadsTo(p.cfg.Conference.Factory, addr)
}

// leadsTo reports whether a URI has this address as its host and port.
func leadsTo(uri string, addr netip.AddrPort) bool {
	u, _ := sipmsg.ParseURI(uri)
	own, ok := u.Addr()
	return ok && own == addr
}

func (p *Proxy) trunkOf(in *incoming) *config.Trunk {
	for i := range p.cfg.Trunks {
		trunk := &p.cfg.Trunks[i]
		if slices.ContainsFunc(in.certNames, func(name string) bool { return certifies(trunk, name) }) || trunk.HasSource(in.from.Remote) {
			return trunk
		}
	}
	return nil
}

func certifies(trunk *config.Trunk, name string) bool {
	return slices.ContainsFunc(trunk.CertificateNames, func(own string) bool { return strings.EqualFold(own, name) })
}

// trunkAccount returns the account of the trunk that sent a message, or "".
func (p *Proxy) trunkAccount(in *incoming) config.Account {
	if trunk := p.trunkOf(in); trunk != nil {
		return config.TrunkAccount(trunk.Name)
	}
	return ""
}

// accountAt returns the trunk or focus that the configuration puts at an address, or "".
func (p *Proxy) accountAt(addr netip.AddrPort) config.Account {
	for i := range p.cfg.Trunks {
		if trunk := &p.cfg.Trunks[i]; trunk.HasSource(addr) || leadsTo(trunk.URI, addr) {
			return config.TrunkAccount(trunk.Name)
		}
	}
	if p.isFocus(addr) {
		return focusAccount
	}
	return ""
}

// sameSender reports whether a message came over a known flow. A datagram, whose source is easy to forge, never passes for a secure one.
func sameSender(known, from flow.Flow) bool {
	return known.Remote == from.Remote && (from.Transport.Secure() || !known.Transport.Secure())
}

// phoneAt returns the user's binding that was registered over this flow, or nil.
func (p *Proxy) phoneAt(user string, from flow.Flow) *binding.Binding {
	bindings := p.Registrar.Lookup(user, p.now)
	if i := slices.IndexFunc(bindings, func(b binding.Binding) bool { return sameSender(b.Flow, from) }); i >= 0 {
		return &bindings[i]
	}
	return nil
}

func (p *Proxy) passes(method string) bool { return slices.Contains(p.cfg.SIP.Pass, method) }

// vouched reports whether the PBX has accepted this user's registration over this flow.
func (p *Proxy) vouched(in *incoming, user string) bool {
	return routing.AtPBX(p.cfg, config.UserAccount(user)) && p.phoneAt(user, in.from) != nil
}

// authenticate returns the user whose credentials a request has. Otherwise it challenges the request, and returns false.
func (p *Proxy) authenticate(in *incoming, claimed string) (string, bool) {
	user, outcome := p.guard.Verify(p.cfg, p.router.Name, in.Message, in.from.Remote, p.now)
	switch outcome {
	case digest.Valid:
		return user, true
	case digest.Wrong:
		p.Log.Warn("wrong credentials", "from", in.from.Remote, "user", claimed)
		p.refuse(in, 403, sipmsg.Warning("wrong user or password"))
		return "", false
	}
	status, name := 407, "Proxy-Authenticate"
	if in.Method == sipmsg.Register {
		status, name = 401, "WWW-Authenticate"
	}
	var headers []sipmsg.Header
	for _, value := range p.guard.Challenges(p.router.Name, p.cfg.User(claimed), in.Message, in.from.Remote, outcome == digest.Stale, p.now) {
		headers = append(headers, sipmsg.Header{Name: name, Value: value})
	}
	p.refuse(in, status, headers...)
	return "", false
}

// isParty reports whether a request in a dialog comes from the party whose tag it
// has. Otherwise it refuses or challenges the request.
func (p *Proxy) isParty(in *incoming, s side) bool {
	if !p.guarded || sameSender(s.Flow, in.from) {
		return true
	}
	user, isUser := s.Account.User()
	trunk := p.trunkOf(in)
	switch {
	case trunk != nil && s.Account == config.TrunkAccount(trunk.Name), isUser && p.phoneAt(user, in.from) != nil:
		return true
	case isUser && in.Method == sipmsg.Ack: // which cannot be challenged
		return in.route != nil || in.from.Remote.Addr() == s.Flow.Remote.Addr()
	case isUser:
		if proven, ok := p.authenticate(in, user); !ok || proven == user {
			return ok
		}
	case s.Account == "" && in.route != nil && !p.isFocus(s.Flow.Remote): // another domain's server, which may use several addresses
		if peer := p.peerOf(s); !peer.ok() || peer.Flow.Remote != in.from.Remote {
			return true
		}
	}
	p.refuse(in, 403, sipmsg.Warning(notAParty))
	return false
}

// mostCallsPerID is far above what challenges, redirections and the drafts' transfers put under one Call-ID.
const mostCallsPerID = 64

// checkCallID refuses a new dialog that would take the place of another account's, or crowd its Call-ID.
func (p *Proxy) checkCallID(in *incoming, who txn.Note) *refusal {
	g := p.groups[in.callID]
	if g == nil || in.ToTag() != "" || (in.Method != sipmsg.Invite && in.Method != sipmsg.Refer) {
		return nil
	}
	if len(g.Calls) >= mostCallsPerID {
		return &refusal{Status: 403, Why: "too many calls have this Call-ID"}
	}
	tag := in.FromTag()
	for _, l := range g.Legs {
		if p.guarded && who.Role != siplog.Transit && l.LocalTag == tag && l.Account != who.Account {
			return &refusal{Status: 403, Why: "this Call-ID and tag belong to someone else's call"}
		}
	}
	return nil
}

// distrust removes what only a trusted peer may say (RFC 3325 section 5, RFC 5373 section 7).
func (p *Proxy) distrust(m *sipmsg.Message, from config.Account) {
	const asserted, party, mode, privileged = "P-Asserted-Identity", "Remote-Party-ID", "Answer-Mode", "Priv-Answer-Mode"
	guarded := [...]string{asserted, party, mode, privileged, "P-Auto-Answer", "Call-Info", "Alert-Info"}
	if !slices.ContainsFunc(guarded[:], m.Has) || p.cfg.Peer(from).IsTrusted() {
		return
	}
	m.Remove(guarded[:5]...)
	for _, name := range guarded[5:] {
		if values := m.List(name); slices.ContainsFunc(values, asksAutoAnswer) {
			m.Set(name, slices.DeleteFunc(values, asksAutoAnswer)...)
		}
	}
}

func asksAutoAnswer(value string) bool {
	value = strings.NewReplacer("-", "", "_", "", " ", "", "<", "", ">", "").Replace(strings.ToLower(value))
	return value == "aa" || value == "ra" || strings.HasSuffix(value, "info=aa") ||
		slices.ContainsFunc([]string{"answer", "intercom", "paging"}, func(word string) bool { return strings.Contains(value, word) })
}

// askAutoAnswer adds every spelling that phones know, and requires none.
func askAutoAnswer(invite *sipmsg.Message, domain string) {
	invite.Set("Call-Info", "<sip:"+domain+">;answer-after=0")
	invite.Set("Alert-Info", "<sip:"+domain+">;info=alert-autoanswer;delay=0")
	invite.Set("Answer-Mode", "Auto")
}

// checkReferrer applies a peer's signature policy to a REFER, or to an INVITE that names a referrer.
func (p *Proxy) checkReferrer(req *sipmsg.Message, from config.Account) *refusal {
	if req.Method != sipmsg.Refer && !req.Has("Referred-By") {
		return nil
	}
	policy := p.cfg.Peer(from).Signature
	if policy == config.SignatureIgnore {
		return nil
	}
	switch outcome, err := p.Keys.Verify(req, p.now); {
	case outcome == referredby.Invalid:
		return &refusal{Status: 429, Why: "the Referred-By signature is not valid: " + err.Error()}
	case outcome == referredby.Unsigned && policy == config.SignatureRequire:
		return &refusal{Status: 429, Why: "Referred-By must be signed"}
	}
	return nil
}
