// Package digest is SIP digest authentication (RFC 3261 section 22, RFC 8760):
// checking phones, answering carriers, and keeping credentials out of the log.
package digest

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Outcome is what a request's credentials amount to.
type Outcome int

// Missing and Stale call for a challenge. Stale also covers a nonce that is
// forged, replayed or from another call, and says nothing about the password.
const (
	Missing Outcome = iota
	Stale
	Wrong
	Valid
)

func (o Outcome) String() string { return [...]string{"missing", "stale", "wrong", "valid"}[o] }

const (
	algorithmMD5    = "MD5"
	algorithmSHA256 = "SHA-256"
)

var credentialHeaders = [...]string{"Authorization", "Proxy-Authorization"}

// Guard challenges requests and checks the answers. It is safe for concurrent use.
type Guard struct {
	secret func() []byte
	used   counts
}

// New returns a guard. Guards with the same secret accept each other's nonces.
func New(secret func() []byte) *Guard { return &Guard{secret: secret} }

// Challenges returns the values of WWW-Authenticate or Proxy-Authenticate. user
// is who the request claims to be from, or nil.
//
// MD5 comes first because many phones read only the first challenge, and a user
// who has an MD5 hash can be impersonated with it whatever the order. To insist
// on SHA-256, give the user no MD5 hash.
func (g *Guard) Challenges(realm string, user *config.User, req *sipmsg.Message, source netip.AddrPort, stale bool, now time.Time) []string {
	algorithms := []string{algorithmMD5, algorithmSHA256}
	switch {
	case user != nil && user.MD5 == "" && user.SHA256 != "":
		algorithms = algorithms[1:]
	case (user != nil && user.MD5 != "" && user.SHA256 == "") || chokesOnSHA256(req):
		algorithms = algorithms[:1]
	}
	nonce := g.nonce(realm, req, source, now)
	for i, algorithm := range algorithms {
		algorithms[i] = "Digest realm=" + sipmsg.Quote(realm) + `, nonce="` + nonce + `", qop="auth", algorithm=` + algorithm
		if stale {
			algorithms[i] += ", stale=true"
		}
	}
	return algorithms
}

// chokesOnSHA256 knows the phones that give up when any challenge has an
// algorithm they lack, in whichever order. baresip 1.0 does, and SHA-256 came to
// its SIP stack only during version 3.
func chokesOnSHA256(req *sipmsg.Message) bool {
	version, ok := strings.CutPrefix(req.Get("User-Agent"), "baresip v")
	major, _ := sipmsg.Number(version)
	return ok && major < 4
}

// Verify checks the request's credentials for realm, and names the user if they
// are Valid. Valid credentials are used up, so do not verify a retransmission.
func (g *Guard) Verify(cfg *config.Config, realm string, req *sipmsg.Message, source netip.AddrPort, now time.Time) (user string, outcome Outcome) {
	return g.verify(cfg, realm, req, source, now, true)
}

// KnowsPassword reports whether the request has a right answer, used before or not. It uses nothing up.
func (g *Guard) KnowsPassword(cfg *config.Config, realm string, req *sipmsg.Message, source netip.AddrPort, now time.Time) bool {
	_, outcome := g.verify(cfg, realm, req, source, now, false)
	return outcome == Valid
}

func (g *Guard) verify(cfg *config.Config, realm string, req *sipmsg.Message, source netip.AddrPort, now time.Time, useUp bool) (user string, outcome Outcome) {
	// A phone may send an answer per algorithm, or an old one beside the new. More would only be guesses.
	tries := 4
	for _, name := range credentialHeaders {
		for _, line := range req.Lines(name) {
			c, ok := parseCredentials(line)
			if !ok || c.realm != realm || tries == 0 {
				continue
			}
			tries--
			if outcome = max(outcome, g.check(cfg, c, req, source, now, useUp)); outcome == Valid {
				if useUp {
					g.useUpOthers(c, req, source, now)
				}
				return c.username, Valid
			}
		}
	}
	return "", outcome
}

// useUpOthers keeps the request's other answers from being replayed on their own.
func (g *Guard) useUpOthers(valid credentials, req *sipmsg.Message, source netip.AddrPort, now time.Time) {
	for _, name := range credentialHeaders {
		for _, line := range req.Lines(name) {
			if c, ok := parseCredentials(line); ok && c.realm == valid.realm && c != valid {
				if n, ok := g.open(c, req, source, now); ok {
					g.used.advance(n, c.count(), now)
				}
			}
		}
	}
}

func (g *Guard) check(cfg *config.Config, c credentials, req *sipmsg.Message, source netip.AddrPort, now time.Time, useUp bool) Outcome {
	if c.response == "" {
		return Missing // some phones announce their name before any challenge
	}
	n, ok := g.open(c, req, source, now)
	if !ok {
		return Stale
	}
	// An unknown user costs the same work as a known one.
	var user config.User
	if known := cfg.User(c.username); known != nil {
		user = *known
	}
	hash, stored := hashMD5, user.MD5
	if strings.EqualFold(c.algorithm, algorithmSHA256) {
		hash, stored = hashSHA256, user.SHA256
	} else if c.algorithm != "" && !strings.EqualFold(c.algorithm, algorithmMD5) {
		return Wrong
	}
	parts := []string{strings.ToLower(string(stored)), c.nonce}
	if c.qop != "" {
		parts = append(parts, c.nc, c.cnonce, c.qop)
	}
	want := hash(strings.Join(append(parts, hash(req.Method+":"+c.uri)), ":"))
	right := subtle.ConstantTimeCompare([]byte(want), []byte(strings.ToLower(c.response))) == 1
	switch {
	case !right || stored == "" || c.count() == 0 || !covers(c, req.URI):
		return Wrong
	case useUp && !g.used.advance(n, c.count(), now):
		return Stale
	}
	return Valid
}

func hashMD5(s string) string {
	sum := md5.Sum([]byte(s))
	return hex.EncodeToString(sum[:])
}

func hashSHA256(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:])
}

// covers reports whether the digest's uri stands for the Request-URI. Phones drop
// ports and parameters from it, and some, such as SIPp, name only the server.
func covers(c credentials, requestURI string) bool {
	if c.uri == requestURI {
		return true
	}
	signed, err := sipmsg.ParseURI(c.uri)
	if err != nil || !signed.IsCall() {
		return false
	}
	target, err := sipmsg.ParseURI(requestURI)
	if err != nil {
		return false
	}
	sameHost := strings.EqualFold(signed.Host, target.Host)
	if signed.User != "" {
		return sameHost && signed.Username() == target.Username()
	}
	_, literal := signed.Addr()
	return sameHost || literal || strings.EqualFold(signed.Host, c.realm)
}

// Strip removes the credentials for realm, so that the next hop cannot try passwords against them.
func Strip(req *sipmsg.Message, realm string) {
	for _, name := range credentialHeaders {
		lines := req.Lines(name)
		if kept := slices.DeleteFunc(lines, func(line string) bool {
			c, ok := parseCredentials(line)
			return ok && c.realm == realm
		}); len(kept) < len(lines) {
			req.Set(name, kept...)
		}
	}
}

// credentials is a digest-response (RFC 3261 section 25.1).
type credentials struct {
	username, realm, nonce, uri, response, algorithm, qop, nc, cnonce string
}

// count returns the nonce count, or 0 if it is unusable. An answer without qop
// (RFC 2069) has none, and so works once.
func (c credentials) count() uint32 {
	if c.qop == "" {
		return 1
	}
	n, err := strconv.ParseUint(c.nc, 16, 32)
	if err != nil || !strings.EqualFold(c.qop, "auth") {
		return 0
	}
	return uint32(n)
}

func parseCredentials(line string) (c credentials, ok bool) {
	list, ok := cutScheme(line)
	for _, field := range sipmsg.SplitList(list) {
		name, value, _ := strings.Cut(field, "=")
		value = sipmsg.Unquote(strings.TrimSpace(value))
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "username":
			c.username = value
		case "realm":
			c.realm = value
		case "nonce":
			c.nonce = value
		case "uri":
			c.uri = value
		case "response":
			c.response = value
		case "algorithm":
			c.algorithm = value
		case "qop":
			c.qop = value
		case "nc":
			c.nc = value
		case "cnonce":
			c.cnonce = value
		}
	}
	return c, ok
}

// cutScheme returns the parameters of a Digest header.
func cutScheme(line string) (string, bool) {
	i := strings.IndexAny(line, " \t")
	if i < 0 || !strings.EqualFold(line[:i], "Digest") {
		return "", false
	}
	return strings.TrimSpace(line[i:]), true
}
