package routing

import (
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Anyone is the account for a request whose right to its target has been checked already.
const Anyone = command.Operator

var forbidden = &Refusal{403, "may_dial does not allow this destination"}

// MayReach reports whether an account may have a call placed to u, whether or not anyone is there now.
func (r *Router) MayReach(u sipmsg.URI, from config.Account, now time.Time) bool {
	_, refusal := r.Plan(u, &sipmsg.Message{}, from, now)
	// A number with no route here may well have one at whoever is asked to dial it.
	if refusal != nil && refusal.Status == 404 && MayBeNumber(u) {
		return r.permitted(r.Config.Get(), u, from, nil)
	}
	return refusal != forbidden
}

// permitted applies may_dial to a destination that is none of Baton's phones.
func (r *Router) permitted(cfg *config.Config, u sipmsg.URI, from config.Account, route *config.Route) bool {
	if from == Anyone || isConference(cfg, u) {
		return true
	}
	// Someone who was called at another domain has no rights here, and nor has a removed user.
	if user, isUser := from.User(); (from == "" && cfg.Guarded()) || (isUser && !known(cfg, user)) {
		return false
	}
	if patterns := cfg.Peer(from).MayDial; patterns != nil {
		return listed(patterns, u, route != nil || u.Scheme == "tel" || r.IsLocal(u))
	}
	if name, ok := from.Trunk(); ok {
		return (route != nil && route.From == name) || !cfg.Guarded()
	}
	return route != nil || !cfg.Guarded()
}

// listed matches may_dial. "+44*" allows numbers that Baton routes, and not every host that has such a user.
func listed(patterns []string, u sipmsg.URI, routed bool) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if strings.Contains(pattern, "@") {
			return config.Matches([]string{pattern}, dialled(u)+"@"+strings.ToLower(u.Host))
		}
		return pattern == "*" || (routed && config.Matches([]string{pattern}, dialled(u)))
	})
}

// known reports whether a name is, or may be, a user's.
func known(cfg *config.Config, user string) bool {
	return cfg.User(user) != nil || passesRegister(cfg) || !cfg.Guarded()
}

func passesRegister(cfg *config.Config) bool { return slices.Contains(cfg.SIP.Pass, sipmsg.Register) }

// AtPBX reports whether an account is a user that the PBX authenticates, and whose calls it routes.
func AtPBX(cfg *config.Config, account config.Account) bool {
	user, ok := account.User()
	return ok && passesRegister(cfg) && cfg.User(user) == nil
}

func atFocus(cfg *config.Config, u sipmsg.URI) (factory sipmsg.URI, ok bool) {
	if cfg.Conference.Factory == "" {
		return factory, false
	}
	factory, _ = sipmsg.ParseURI(cfg.Conference.Factory)
	return factory, strings.EqualFold(u.HostPort(), factory.HostPort())
}

// isConference leaves out other numbers at the focus's address, because it may be a PBX that would dial them.
func isConference(cfg *config.Config, u sipmsg.URI) bool {
	factory, ok := atFocus(cfg, u)
	return ok && (u.Username() == factory.Username() || !MayBeNumber(u))
}

// ownsContact reports whether a request for u is meant for the user who registered u as
// a contact. Anyone can register any URI, and must not get others' calls or rights by it.
func ownsContact(cfg *config.Config, user string, u sipmsg.URI) bool {
	if !cfg.Guarded() {
		return true
	}
	_, focus := atFocus(cfg, u)
	routed := slices.ContainsFunc(cfg.Routes, func(route config.Route) bool { return inDomain(route, u) })
	return known(cfg, user) && !focus && !routed && (isLiteral(u) || strings.HasSuffix(u.Host, ".invalid")) &&
		(u.Username() == user || !MayBeNumber(u))
}

var separators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")

// dialled returns the user, or the number without its visual separators (RFC 3966 section 5.1.1).
func dialled(u sipmsg.URI) string {
	if isNumber(u) {
		return separators.Replace(u.Username())
	}
	return u.Username()
}

// isNumber reports whether u's user is a telephone number.
func isNumber(u sipmsg.URI) bool {
	return u.Scheme == "tel" || (u.User != "" && strings.Trim(u.Username(), "+0123456789-.()*#") == "")
}

// MayBeNumber is isNumber, and also true of what a lenient gateway would dial, such as +1900555p1.
func MayBeNumber(u sipmsg.URI) bool {
	user := strings.TrimSpace(separators.Replace(u.Username()))
	return isNumber(u) || strings.IndexAny(user, "+*#") == 0 || len(user)-len(strings.TrimLeft(user, "0123456789")) >= 3
}
