package sipmsg

import (
	"strconv"
	"strings"
	"time"
)

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Get("Call-ID") }

// FromTag returns the tag of the From header, or "".
func (m *Message) FromTag() string { return ParseAddress(m.Get("From")).Tag() }

// ToTag returns the tag of the To header, or "".
func (m *Message) ToTag() string { return ParseAddress(m.Get("To")).Tag() }

// CSeq returns the sequence number and its method, which is "" if the header is malformed.
func (m *Message) CSeq() (uint32, string) {
	value := m.Get("CSeq")
	i := strings.IndexAny(value, " \t")
	if i < 0 {
		return 0, ""
	}
	n, err := strconv.ParseUint(value[:i], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(n), strings.TrimSpace(value[i:])
}

// SetCSeq replaces the CSeq header.
func (m *Message) SetCSeq(n uint32, method string) {
	m.Set("CSeq", strconv.FormatUint(uint64(n), 10)+" "+method)
}

// Via returns the topmost Via.
func (m *Message) Via() Via { return ParseVia(m.First("Via")) }

// Contact returns the first Contact.
func (m *Message) Contact() Address { return ParseAddress(m.First("Contact")) }

// Token returns a header of the form token;params, such as Event, with the token in lower case.
func (m *Message) Token(name string) (string, Params) { return cutToken(m.Get(name)) }

// cutToken also takes a media type, which may have white space around its slash (RFC 3261 section 25.1).
func cutToken(value string) (string, Params) {
	token, params := cutParams(value)
	if kind, subtype, ok := strings.Cut(token, "/"); ok && strings.ContainsAny(token, " \t") {
		token = strings.TrimSpace(kind) + "/" + strings.TrimSpace(subtype)
	}
	return strings.ToLower(token), params
}

// Number returns the number that a header such as Expires or Retry-After starts with.
func (m *Message) Number(name string) (int, bool) { return Number(m.Get(name)) }

// Number returns the decimal number that s starts with. One too large for 31 bits is capped.
func Number(s string) (int, bool) {
	const most = 1<<31 - 1
	n, digits := 0, 0
	for ; digits < len(s) && s[digits] >= '0' && s[digits] <= '9'; digits++ {
		n = min(n*10+int(s[digits]-'0'), most)
	}
	return n, digits > 0
}

// Response starts a response to the request m (RFC 3261 section 8.2.6). A
// non-empty tag is added to a To header that has none.
func (m *Message) Response(status int, tag string) *Message {
	res := &Message{Status: status, Reason: StatusText(status)}
	for _, h := range m.headers {
		switch {
		case named(h, "To") && tag != "" && m.ToTag() == "":
			res.Add("To", ParseAddress(h.Value).WithTag(tag).String())
		case named(h, "Via"), named(h, "From"), named(h, "To"), named(h, "Call-ID"), named(h, "CSeq"):
			res.headers = append(res.headers, h)
		}
	}
	return res
}

// Warning returns a Warning header that says why a request was refused.
func Warning(text string) Header { return Header{"Warning", "399 baton " + Quote(text)} }

// Date returns t as the value of a Date header.
func Date(t time.Time) string { return t.UTC().Format("Mon, 02 Jan 2006 15:04:05 GMT") }
