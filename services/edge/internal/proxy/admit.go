package proxy

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/referredby"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// identify says who sent a request outside a dialog. If it cannot, it refuses the request and returns false.
func (p *Proxy) identify(in *incoming) (who txn.Note, ok bool) {
	from, _ := sipmsg.ParseURI(sipmsg.ParseAddress(in.Get("From")).URI)
	user := ""
	if p.router.IsLocal(from) {
		user = from.Username()
	}
	if trunk := p.trunkOf(in); trunk != nil {
		return txn.Note{Account: config.TrunkAccount(trunk.Name), Party: p.router.Canonical(from)}, true
	}
	if p.guarded && !p.vouched(in, user) && !p.fromFocus(in) {
		proven, ok := p.authenticate(in, from.Username())
		if !ok {
			return who, false
		}
		if proven != user && !strings.EqualFold(from.Host, "anonymous.invalid") {
			p.refuse(in, 403, sipmsg.Warning("From must be the authenticated user's own address"))
			return who, false
		}
		user = proven
	}
	if p.fromFocus(in) {
		return txn.Note{Account: focusAccount, Party: from.AOR()}, true
	}
	if user == "" {
		return txn.Note{Party: from.AOR()}, true
	}
	who = txn.Note{Account: config.UserAccount(user), Party: p.router.AOR(user)}
	if b := p.phoneAt(user, in.from.Remote); b != nil {
		who.Device = b.GRUU
	}
	return who, true
}

// focusAccount is the conference focus, which calls parties when it is asked to.
const focusAccount config.Account = "focus"

func (p *Proxy) fromFocus(in *incoming) bool {
	if p.cfg.Conference.Factory == "" {
		return false
	}
	factory, _ := sipmsg.ParseURI(p.cfg.Conference.Factory)
	addr, _ := factory.Addr()
	return addr == in.from.Remote
}

func (p *Proxy) trunkOf(in *incoming) *config.Trunk {
	for i := range p.cfg.Trunks {
		trunk := &p.cfg.Trunks[i]
		named := slices.ContainsFunc(in.certNames, func(name string) bool { return slices.Contains(trunk.CertificateNames, name) })
		if named || trunk.HasSource(in.from.Remote) {
			return trunk
		}
	}
	return nil
}

// phoneAt returns the user's binding that was registered from this address, or nil.
func (p *Proxy) phoneAt(user string, source netip.AddrPort) *binding.Binding {
	bindings := p.Registrar.Lookup(user, p.now)
	if i := slices.IndexFunc(bindings, func(b binding.Binding) bool { return b.Flow.Remote == source }); i >= 0 {
		return &bindings[i]
	}
	return nil
}

func (p *Proxy) passes(method string) bool { return slices.Contains(p.cfg.SIP.Pass, method) }

// vouched reports whether the PBX has accepted this user's registration over this flow.
func (p *Proxy) vouched(in *incoming, user string) bool {
	return p.passes(sipmsg.Register) && p.cfg.User(user) == nil && p.phoneAt(user, in.from.Remote) != nil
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
	if !p.guarded || in.from.Remote == s.Flow.Remote {
		return true
	}
	user, isUser := s.Account.User()
	trunk := p.trunkOf(in)
	switch {
	case trunk != nil && s.Account == config.TrunkAccount(trunk.Name), isUser && p.phoneAt(user, in.from.Remote) != nil:
		return true
	case isUser && in.Method == sipmsg.Ack: // which cannot be challenged
		return in.route != nil || in.from.Remote.Addr() == s.Flow.Remote.Addr()
	case isUser:
		if proven, ok := p.authenticate(in, user); !ok || proven == user {
			return ok
		}
	case s.Account == "" && in.route != nil: // another domain's server, which may use several addresses
		if peer := p.peerOf(s); !peer.ok() || peer.Flow.Remote != in.from.Remote {
			return true
		}
	}
	p.refuse(in, 403, sipmsg.Warning("only a party to the dialog may send in it"))
	return false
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
