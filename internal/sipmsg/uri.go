package sipmsg

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// URI is a sip, sips or tel URI split into parts that stay escaped as written.
// For tel the number is in User. Any other scheme has its content in Opaque.
type URI struct {
	Scheme string
	User   string
	// Host has no brackets, and Port is 0 if the URI gives none.
	Host   string
	Port   uint16
	Params Params
	// Query holds the embedded headers, without the question mark.
	Query  string
	Opaque string
}

// ParseURI reads an absolute URI (RFC 3261 section 19.1, RFC 3966).
func ParseURI(s string) (URI, error) {
	scheme, rest, ok := strings.Cut(s, ":")
	if !ok || !IsToken(scheme) || rest == "" {
		return URI{}, errors.New("a URI needs a scheme, as in sip:bob@example.com")
	}
	for i := range len(s) {
		if s[i] <= ' ' || s[i] == 0x7f {
			return URI{}, errors.New("a URI cannot hold spaces or control characters")
		}
	}
	u := URI{Scheme: strings.ToLower(scheme)}
	if !u.IsCall() {
		u.Opaque = rest
		return u, nil
	}
	// A question mark is legal in the user part, but far more often starts headers that hold an @.
	if i := strings.IndexByte(rest, '?'); i >= 0 && (!strings.Contains(rest[i:], "@") || strings.Contains(rest[:i], "@") || embedsHeader(rest[i:])) {
		rest, u.Query = rest[:i], rest[i+1:]
	}
	if strings.ContainsAny(rest, `<>"`) {
		return URI{}, errors.New("a URI cannot hold quotes or angle brackets")
	}
	if i := strings.LastIndexByte(rest, '@'); i >= 0 && u.Scheme != "tel" {
		if i == 0 && strings.Contains(u.Query, "@") { // written back, it would name another host
			return URI{}, errors.New("a URI needs a user before its at sign")
		}
		u.User, rest = rest[:i], rest[i+1:]
	}
	rest, params, _ := strings.Cut(rest, ";")
	u.Params = Params(params)
	if u.Scheme == "tel" {
		if u.User = rest; rest == "" {
			return URI{}, errors.New("a tel URI needs a number")
		}
		return u, nil
	}
	if u.Host, u.Port, ok = splitHostPort(rest); !ok {
		return URI{}, fmt.Errorf("%q is not a host or host:port", rest)
	}
	return u, nil
}

func embedsHeader(query string) bool {
	name, _, ok := strings.Cut(query[1:], "=")
	return ok && IsToken(name)
}

// IsCall reports whether the scheme is one that can be dialled.
func (u URI) IsCall() bool { return u.Scheme == "sip" || u.Scheme == "sips" || u.Scheme == "tel" }

// HostPort returns host[:port].
func (u URI) HostPort() string { return joinHostPort(u.Host, u.Port) }

// Addr returns the address of a URI whose host is an IP literal, with the default port filled in.
func (u URI) Addr() (netip.AddrPort, bool) {
	if u.Scheme == "sips" || strings.EqualFold(u.Params.Get("transport"), "tls") {
		return literal(u.Host, u.Port, 5061)
	}
	return literal(u.Host, u.Port, 5060)
}

// Username returns the user or number, unescaped and without password or user parameters.
func (u URI) Username() string {
	user := u.User
	if i := strings.IndexAny(user, ":;"); i >= 0 {
		user = user[:i]
	}
	return Unescape(user)
}

// AOR returns the URI as an address of record: the scheme, user and host alone, in one spelling.
func (u URI) AOR() string {
	switch {
	case u.Opaque != "":
		return u.String()
	case u.Scheme == "tel":
		return "tel:" + EscapeUser(u.Username())
	case u.User == "":
		return "sip:" + strings.ToLower(u.HostPort())
	}
	return "sip:" + EscapeUser(u.Username()) + "@" + strings.ToLower(u.HostPort())
}

// AOR returns the address of record of a URI, or the text itself if it is no URI.
func AOR(uri string) string {
	if isPlainAOR(uri) {
		return uri
	}
	u, err := ParseURI(uri)
	if err != nil {
		return uri
	}
	return u.AOR()
}

// isPlainAOR spots the usual URI that is its own address of record: sip:user@host[:port], in lower case.
func isPlainAOR(uri string) bool {
	rest, ok := strings.CutPrefix(uri, "sip:")
	at, colon := strings.IndexByte(rest, '@'), strings.IndexByte(rest, ':')
	for i := 0; ok && i < len(rest); i++ {
		c := rest[i]
		ok = (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '.' || c == '-' || i == at || i == colon
	}
	return ok && at > 0 && (colon < 0 || (colon > at && !strings.HasPrefix(rest[colon:], ":0")))
}

// WithoutPassword returns a URI as it may be shown or stored, or the text itself if it has no password.
func WithoutPassword(uri string) string {
	u, _ := ParseURI(uri)
	user, _, found := strings.Cut(u.User, ":")
	if !found || u.Scheme == "tel" {
		return uri
	}
	u.User = user
	return u.String()
}

// Headers returns the embedded headers, unescaped.
func (u URI) Headers() []Header {
	var headers []Header
	for field := range strings.SplitSeq(u.Query, "&") {
		if name, value, _ := strings.Cut(field, "="); name != "" {
			name = Unescape(name)
			if len(name) == 1 && compactNames[name[0]|0x20] != "" {
				name = compactNames[name[0]|0x20]
			}
			headers = append(headers, Header{name, Unescape(value)})
		}
	}
	return headers
}

// Header returns one embedded header, unescaped, or "".
func (u URI) Header(name string) string {
	for _, h := range u.Headers() {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// WithHeaders returns u with these embedded headers in place of its own.
func (u URI) WithHeaders(headers ...Header) URI {
	fields := make([]string, len(headers))
	for i, h := range headers {
		fields[i] = Escape(h.Name) + "=" + Escape(h.Value)
	}
	u.Query = strings.Join(fields, "&")
	return u
}

func (u URI) String() string {
	s := u.Scheme + ":" + u.Opaque + u.User
	if u.Host != "" {
		if u.User != "" {
			s += "@"
		}
		s += u.HostPort()
	}
	if s += u.Params.Suffix(); u.Query != "" {
		s += "?" + u.Query
	}
	return s
}

func splitHostPort(s string) (host string, port uint16, ok bool) {
	host, digits, hasPort := strings.Cut(s, ":")
	if strings.HasPrefix(s, "[") {
		var rest string
		host, rest, ok = strings.Cut(s[1:], "]")
		digits, hasPort = strings.CutPrefix(rest, ":")
		if addr, err := netip.ParseAddr(host); !ok || err != nil || !addr.Is6() || addr.Zone() != "" || (rest != "" && !hasPort) {
			return "", 0, false
		}
	} else if !IsToken(host) {
		return "", 0, false
	}
	if !hasPort {
		return host, 0, true
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(n), err == nil
}

func joinHostPort(host string, port uint16) string {
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if port == 0 {
		return host
	}
	return host + ":" + strconv.Itoa(int(port))
}

func literal(host string, port, defaultPort uint16) (netip.AddrPort, bool) {
	addr, err := netip.ParseAddr(host)
	if port == 0 {
		port = defaultPort
	}
	return netip.AddrPortFrom(addr.Unmap(), port), err == nil
}
