package guard

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/config"
)

// The scopes of a token.
const (
	Read    = "read"
	Control = "control"
)

// Identity is who made a request, and what they may do.
type Identity struct {
	By     string   `json:"by" doc:"token:NAME, or anonymous where no tokens are configured"`
	Scopes []string `json:"scopes" nullable:"false" enum:"read,control"`
}

// May reports whether the identity has a scope.
func (i Identity) May(scope string) bool { return slices.Contains(i.Scopes, scope) }

// Identify reads an Authorization header. With no tokens configured, everyone may do everything.
func Identify(tokens []config.Token, authorization string) (Identity, bool) {
	if len(tokens) == 0 {
		return Identity{By: "anonymous", Scopes: []string{Read, Control}}, true
	}
	scheme, secret, _ := strings.Cut(authorization, " ")
	if secret = strings.TrimSpace(secret); secret == "" || !strings.EqualFold(scheme, "Bearer") {
		return Identity{}, false
	}
	sum := sha256.Sum256([]byte(secret))
	for _, token := range tokens {
		want, err := hex.DecodeString(string(token.SHA256))
		if err != nil || subtle.ConstantTimeCompare(sum[:], want) != 1 {
			continue
		}
		who := Identity{By: "token:" + token.Name, Scopes: []string{}}
		if slices.Contains(token.Scopes, Control) {
			who.Scopes = []string{Read, Control}
		} else if slices.Contains(token.Scopes, Read) {
			who.Scopes = []string{Read}
		}
		return who, true
	}
	return Identity{}, false
}
