package wire

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Split cuts s at each separator outside quotes and angle brackets.
func Split(s string, separator byte) []string {
	var parts []string
	quoted, bracketed, start := false, false, 0
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"' && !bracketed:
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			parts = append(parts, strings.TrimSpace(s[start:i]))
			start = i + 1
		}
	}
	if rest := strings.TrimSpace(s[start:]); rest != "" || parts != nil {
		parts = append(parts, rest)
	}
	return parts
}

// Bare returns a header value without its parameters.
func Bare(value string) string {
	if parts := Split(value, ';'); len(parts) > 0 {
		return parts[0]
	}
	return ""
}

// Param returns a parameter of a header value or of a bare URI, without quotes.
func Param(value, name string) string {
	for i, part := range Split(value, ';') {
		if key, v, _ := strings.Cut(part, "="); i > 0 && strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(v), `"`)
		}
	}
	return ""
}

// WithParam sets a parameter of a header value. An empty value removes it.
func WithParam(value, name, to string) string {
	parts := slices.DeleteFunc(Split(value, ';'), func(part string) bool {
		key, _, _ := strings.Cut(part, "=")
		return strings.EqualFold(strings.TrimSpace(key), name)
	})
	if to != "" {
		parts = append(parts, name+"="+to)
	}
	return strings.Join(parts, ";")
}

// URI returns the URI in an address header's value.
func URI(value string) string {
	address := Bare(value)
	if i := strings.LastIndexByte(address, '<'); i >= 0 {
		return strings.TrimSuffix(address[i+1:], ">")
	}
	return address
}

// UserHost returns a URI's user, and its host with the port.
func UserHost(uri string) (user, host string) {
	uri, _, _ = strings.Cut(uri, "?")
	_, host, _ = strings.Cut(uri, ":")
	if before, after, ok := strings.Cut(host, "@"); ok {
		user, host = before, after
	}
	host, _, _ = strings.Cut(host, ";")
	return user, strings.ToLower(host)
}

// Embedded separates a URI from the headers embedded in it (RFC 3261 section 19.1.5).
func Embedded(uri string) (string, []Header, error) {
	base, query, ok := strings.Cut(uri, "?")
	if !ok {
		return uri, nil, nil
	}
	var headers []Header
	for pair := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		value, err := url.PathUnescape(escaped)
		if err != nil || !isToken(name) || strings.ContainsAny(value, "\r\n") || strings.ContainsAny(escaped, ";@= \"<>") {
			return "", nil, fmt.Errorf("header %q in %s is badly escaped", name, uri)
		}
		headers = append(headers, Header{name, value})
	}
	return base, headers, nil
}

// Escape prepares a header value for embedding in a URI.
func Escape(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }
