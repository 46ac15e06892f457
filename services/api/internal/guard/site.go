// Package guard decides who may use the API: which sites, and which tokens.
package guard

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Site keeps other web sites out. It matters most on loopback, where no token is
// needed and any page open in the operator's browser could otherwise place calls.
func Site(settings *config.Live, next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		if !knownHost(r.Host, settings.Get().HTTP.Hosts) {
			problem.Write(w, problem.New(http.StatusForbidden, "the Host %q is not known here: add it to http.hosts", r.Host))
			return
		}
		// A link from another site may be followed. Anything else is held to the rule for POST.
		strict := *r
		if r.Header.Get("Sec-Fetch-Mode") != "navigate" {
			strict.Method = http.MethodPost
		}
		if origins.Check(&strict) != nil {
			problem.Write(w, problem.New(http.StatusForbidden, "requests from other web sites are refused"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// knownHost stops DNS rebinding, which needs a name that the attacker controls.
func knownHost(header string, hosts []string) bool {
	host := header
	if name, _, err := net.SplitHostPort(header); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.Trim(host, "[]"), ".")
	if _, err := netip.ParseAddr(host); err == nil || host == "" || strings.EqualFold(host, "localhost") {
		return true
	}
	return slices.ContainsFunc(hosts, func(known string) bool {
		return strings.EqualFold(known, host) || strings.EqualFold(known, header)
	})
}
