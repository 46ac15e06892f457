// Package routing decides where a request outside a dialog goes, and whether its sender may send it there.
package routing

import (
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/registrar"
)

// Router is not safe for concurrent use.
type Router struct {
	Domain
	Config    *config.Live
	Registrar *registrar.Registrar
	// Down holds the trunks that have stopped answering probes.
	Down map[string]bool
}

// Target is one place to try.
type Target struct {
	// URI is the Request-URI to send, and Route the Route headers.
	URI   string
	Route []string
	// Flow, unless zero, is the only way there. Otherwise Hop is looked up.
	Flow flow.Flow
	Hop  sipmsg.URI
	NAT  bool

	Account config.Account
	// Party is the target's address of record, and Device its GRUU.
	Party, Device string
}

// Plan is where a request goes: each stage's targets together, and the stages in turn.
type Plan struct {
	Stages [][]Target
	// Failover moves to the next stage only after a fault, and not after a refusal such as busy.
	Failover bool
	// AutoAnswer says that the URI asked for it.
	AutoAnswer bool
}

// Refusal is why a request goes nowhere.
type Refusal struct {
	Status int
	Why    string
}

// Plan routes a request to u for an account. req supplies the caller's preferences.
func (r *Router) Plan(u sipmsg.URI, req *sipmsg.Message, from config.Account, now time.Time) (Plan, *Refusal) {
	if !u.IsCall() {
		return Plan{}, &Refusal{416, "only sip, sips and tel URIs can be called"}
	}
	cfg := r.Config.Get()
	u, autoAnswer := CutAutoAnswer(u)
	if cfg.Guarded() {
		u.Params = u.Params.Without("maddr") // which would send it to a host that was not checked
	}
	if AtPBX(cfg, from) && !isConference(cfg, u) {
		return r.viaPBX(cfg, u, from, now)
	}
	user, bindings := r.Phones(u, now)
	// Phones that are registered at a PBX get their calls from it.
	if pbx := cfg.SIP.PassTo; len(bindings) > 0 && (!passesRegister(cfg) || from == config.TrunkAccount(pbx) || !r.IsLocal(u)) {
		plan := Plan{AutoAnswer: autoAnswer}
		for _, stage := range registrar.Prefer(bindings, req) {
			targets := make([]Target, len(stage))
			for i := range stage {
				targets[i] = r.Phone(user, &stage[i])
			}
			plan.Stages = append(plan.Stages, targets)
		}
		if len(plan.Stages) == 0 {
			return plan, &Refusal{480, "no phone meets the caller's preferences"}
		}
		return plan, nil
	}
	if r.IsLocal(u) && (u.Params.Has("gr") || (cfg.User(user) != nil && !passesRegister(cfg))) {
		return Plan{}, &Refusal{480, "no phone is registered"}
	}
	route := r.match(cfg, u, from)
	switch {
	case route == nil && (r.IsLocal(u) || u.Scheme == "tel"):
		return Plan{}, &Refusal{404, "no phone is registered and no route matches"}
	case !r.permitted(cfg, u, from, route):
		return Plan{}, forbidden
	case route == nil:
		return Plan{Stages: [][]Target{{{URI: u.String(), Hop: u, Party: u.AOR()}}}}, nil
	}
	plan := Plan{Failover: true}
	names := slices.DeleteFunc(slices.Clone(route.Trunks), func(name string) bool { return r.Down[name] })
	if len(names) == 0 {
		names = route.Trunks // a probe can be wrong, and there is nothing else to try
	}
	for _, name := range names {
		plan.Stages = append(plan.Stages, []Target{r.Trunk(cfg.Trunk(name), u)})
	}
	return plan, nil
}

// viaPBX sends a request from one of the PBX's users there. It has rules of its own, so may_dial applies only if it is set.
func (r *Router) viaPBX(cfg *config.Config, u sipmsg.URI, from config.Account, now time.Time) (Plan, *Refusal) {
	_, phones := r.Phones(u, now)
	inside := len(phones) > 0 || (r.IsLocal(u) && !MayBeNumber(u))
	if patterns := cfg.Peer(from).MayDial; patterns != nil && !inside && !listed(patterns, u, u.Scheme == "tel" || r.IsLocal(u)) {
		return Plan{}, forbidden
	}
	t := r.Trunk(cfg.Trunk(cfg.SIP.PassTo), u)
	t.URI = u.String() // the PBX knows its users by the domain that they register in
	return Plan{Stages: [][]Target{{t}}}, nil
}

// Phones returns the user and the bindings that u names, as an address of record, a GRUU or a registered contact.
func (r *Router) Phones(u sipmsg.URI, now time.Time) (string, []binding.Binding) {
	cfg, local := r.Config.Get(), r.IsLocal(u)
	if b, user, ok := r.Registrar.ByContact(u, now); ok && ((registrar.IsTempGRUU(u) && known(cfg, user)) || (!local && ownsContact(cfg, user, u))) {
		return user, []binding.Binding{b}
	}
	if !local {
		return "", nil
	}
	user := u.Username()
	if !known(cfg, user) { // a removed user's phones get no more calls
		return user, nil
	}
	bindings := r.Registrar.Lookup(user, now)
	if instance, ok := u.Params.Lookup("gr"); ok {
		bindings = slices.DeleteFunc(bindings, func(b binding.Binding) bool { return b.Instance() != sipmsg.Unescape(instance) })
		if len(bindings) > 1 {
			bindings = []binding.Binding{registrar.Newest(bindings)}
		}
	}
	return user, bindings
}

// Phone returns the target for one of a user's bindings.
func (r *Router) Phone(user string, b *binding.Binding) Target {
	t := Target{URI: b.URI, Route: b.Path, NAT: b.NAT, Account: config.UserAccount(user), Party: r.AOR(user), Device: b.GRUU}
	t.Hop, _ = sipmsg.ParseURI(b.URI)
	if addr, _ := t.Hop.Addr(); b.NAT || len(b.Path) > 0 || (addr == b.Flow.Remote && !t.Hop.Params.Has("transport")) {
		t.Flow = b.Flow
	}
	return t
}

// Trunk returns the target that sends a request for u to a trunk. An address of
// Baton's own, or a bare number, takes the trunk's host.
func (r *Router) Trunk(trunk *config.Trunk, u sipmsg.URI) Target {
	t := Target{Account: config.TrunkAccount(trunk.Name), Party: r.Canonical(u)}
	t.Hop, _ = sipmsg.ParseURI(trunk.URI)
	if u.Scheme == "tel" {
		u.Scheme, u.Params = "sip", "user=phone"
	}
	if u.Host == "" || r.IsLocal(u) {
		u.Host, u.Port, u.Params = t.Hop.Host, t.Hop.Port, u.Params.Without("transport")
		t.Party = u.AOR()
	}
	t.URI = u.String()
	return t
}

func (r *Router) match(cfg *config.Config, u sipmsg.URI, from config.Account) *config.Route {
	own := r.IsLocal(u) || u.Scheme == "tel"
	for i, route := range cfg.Routes {
		hostOK := inDomain(route, u) || (route.Domain == "" && (own || route.From != ""))
		fromOK := route.From == "" || from == config.TrunkAccount(route.From)
		if hostOK && fromOK && strings.HasPrefix(dialled(u), route.Prefix) {
			return &cfg.Routes[i]
		}
	}
	return nil
}

func inDomain(route config.Route, u sipmsg.URI) bool {
	return route.Domain != "" && (strings.EqualFold(route.Domain, u.Host) || strings.EqualFold(route.Domain, u.HostPort()))
}

// SameCallee reports whether two URIs dial the same user or number, however a phone has respelled one.
func (d Domain) SameCallee(a, b sipmsg.URI) bool {
	if isNumber(a) && isNumber(b) {
		return dialled(a) == dialled(b)
	}
	return d.Canonical(a) == d.Canonical(b)
}

// CutAutoAnswer removes the three auto-answer forms of draft-mahy-sip-remote-cc-00 section 4.4.
func CutAutoAnswer(u sipmsg.URI) (sipmsg.URI, bool) {
	const word = "autoanswer"
	for _, suffix := range [...]string{"+" + word, ";" + word} {
		if user, ok := strings.CutSuffix(u.User, suffix); ok {
			u.User = user
			return u, true
		}
	}
	if u.Params.Has(word) {
		u.Params = u.Params.Without(word)
		return u, true
	}
	return u, false
}
