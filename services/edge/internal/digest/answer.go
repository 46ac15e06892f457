package digest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/icholy/digest"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// Answer returns the header that lets req pass a 401 or 407. It answers the
// topmost challenge that it supports (RFC 8760 section 2.4).
func Answer(challenge *sipmsg.Message, req *sipmsg.Message, username, password string) (sipmsg.Header, error) {
	asks, answers := "WWW-Authenticate", "Authorization"
	if challenge.Status == 407 {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	}
	for _, line := range challenge.Lines(asks) {
		c, ok := parseChallenge(line)
		if !ok || !digest.CanDigest(c) {
			continue
		}
		credentials, err := digest.Digest(c, digest.Options{
			Method: req.Method, URI: req.URI, Username: username, Password: password, Count: 1,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(req.Body)), nil },
		})
		if err != nil {
			return sipmsg.Header{}, fmt.Errorf("answer a digest challenge: %w", err)
		}
		return sipmsg.Header{Name: answers, Value: credentials.String()}, nil
	}
	return sipmsg.Header{}, errors.New("the response holds no digest challenge that Baton supports")
}

// parseChallenge takes SIP's freedom of case and spacing, which the library's parser does not.
func parseChallenge(line string) (*digest.Challenge, bool) {
	list, ok := cutScheme(line)
	c := &digest.Challenge{}
	for _, field := range sipmsg.SplitList(list) {
		name, value, _ := strings.Cut(field, "=")
		value = sipmsg.Unquote(strings.TrimSpace(value))
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "realm":
			c.Realm = value
		case "nonce":
			c.Nonce = value
		case "opaque":
			c.Opaque = value
		case "algorithm":
			c.Algorithm = strings.ToUpper(value)
		case "qop":
			c.QOP = sipmsg.SplitList(strings.ToLower(value))
		}
	}
	return c, ok && c.Nonce != ""
}
