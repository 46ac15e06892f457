package sipmsg

import "strings"

// Address is a name-addr or addr-spec with its parameters (RFC 3261 section 20.10).
type Address struct {
	// Display is the display name as written, with any quotes.
	Display string
	URI     string
	Params  Params
}

// ParseAddress reads a From, To, Contact, Route, Refer-To or similar value. The
// URI is "" if the value is malformed.
func ParseAddress(s string) Address {
	open := indexUnquoted(s, '<')
	if semi := indexUnquoted(s, ';'); open < 0 || (semi >= 0 && semi < open) || isBareURI(s[:open]) {
		uri, params := cutParams(s)
		if !strings.Contains(uri, ":") && uri != "*" || strings.ContainsAny(uri, " \"") {
			return Address{}
		}
		return Address{URI: uri, Params: params}
	}
	// The last bracket before the parameters closes it: draft-mahy-sip-remote-cc nests them unescaped.
	head, params := cutParams(s[open:])
	end := strings.LastIndexByte(head, '>')
	if end < 0 {
		return Address{}
	}
	return Address{Display: strings.TrimSpace(s[:open]), URI: strings.TrimSpace(head[1:end]), Params: params}
}

// isBareURI tells "sip:a?Accept-Contact=" from a display name.
func isBareURI(s string) bool {
	return !strings.Contains(s, `"`) && strings.Contains(s, ":") && strings.Contains(s, "?")
}

// Name returns the display name without quotes.
func (a Address) Name() string { return Unquote(a.Display) }

// Tag returns the tag parameter, or "".
func (a Address) Tag() string { return a.Params.Get("tag") }

// WithTag returns a with its tag replaced, or removed if tag is "".
func (a Address) WithTag(tag string) Address {
	if tag == "" {
		a.Params = a.Params.Without("tag")
	} else {
		a.Params = a.Params.With("tag", tag)
	}
	return a
}

// String always writes angle brackets (RFC 8217).
func (a Address) String() string {
	if a.Display == "" {
		return "<" + a.URI + ">" + a.Params.Suffix()
	}
	return a.Display + " <" + a.URI + ">" + a.Params.Suffix()
}
