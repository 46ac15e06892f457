package routing

import (
	"cmp"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Domain knows the names that mean Baton itself.
type Domain struct {
	// Name is the canonical domain, and the digest realm.
	Name    string
	domains []string
	own     []sipmsg.URI
}

// NewDomain takes the configured domains and the listeners, whose Remote is their bound address.
func NewDomain(domains []string, listeners []flow.Flow) Domain {
	d := Domain{Name: listeners[0].Local, domains: domains}
	if len(domains) > 0 {
		d.Name = strings.ToLower(domains[0])
	}
	for _, l := range listeners {
		for _, address := range []string{l.Local, l.Remote.String()} {
			u, _ := sipmsg.ParseURI("sip:" + address)
			d.own = append(d.own, u)
			if l.Remote.Addr().IsLoopback() {
				d.own = append(d.own, sipmsg.URI{Host: "localhost", Port: u.Port})
			}
		}
	}
	return d
}

// IsLocal reports whether u is in Baton's domain. Phones often leave the port out of an address of record.
func (d Domain) IsLocal(u sipmsg.URI) bool { return d.has(u, u.Port) }

// IsSelf reports whether a Route to u leads to Baton.
func (d Domain) IsSelf(u sipmsg.URI) bool {
	return d.has(u, cmp.Or(u.Port, 5060)) || d.has(u, cmp.Or(u.Port, 5061))
}

func (d Domain) has(u sipmsg.URI, port uint16) bool {
	return slices.ContainsFunc(d.own, func(own sipmsg.URI) bool {
		return (port == 0 || port == own.Port) && strings.EqualFold(own.Host, u.Host)
	}) || slices.ContainsFunc(d.domains, func(domain string) bool {
		return strings.EqualFold(domain, u.HostPort()) || (strings.EqualFold(domain, u.Host) && !isLiteral(u))
	})
}

func isLiteral(u sipmsg.URI) bool {
	_, ok := u.Addr()
	return ok
}

// AOR returns a user's address of record.
func (d Domain) AOR(user string) string { return "sip:" + sipmsg.EscapeUser(user) + "@" + d.Name }

// Canonical returns the address of record of u, in the canonical domain if it is Baton's.
func (d Domain) Canonical(u sipmsg.URI) string {
	if u.User != "" && d.IsLocal(u) {
		return d.AOR(u.Username())
	}
	return u.AOR()
}
