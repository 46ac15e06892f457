// Package wire reads and writes SIP for the scripted phones. It shares no code
// with Baton's own parser, so that one mistake cannot hide on both sides.
package wire

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Header is one header line.
type Header struct{ Name, Value string }

// Message is a request if Method is set, and otherwise a response.
type Message struct {
	Method, URI string
	Status      int
	Reason      string
	Headers     []Header
	Body        string
}

var compact = map[string]string{
	"a": "accept-contact", "b": "referred-by", "c": "content-type", "d": "request-disposition",
	"e": "content-encoding", "f": "from", "i": "call-id", "j": "reject-contact", "k": "supported",
	"l": "content-length", "m": "contact", "o": "event", "r": "refer-to", "s": "subject",
	"t": "to", "u": "allow-events", "v": "via", "x": "session-expires",
}

func (h Header) is(name string) bool {
	if len(h.Name) == 1 && strings.EqualFold(compact[strings.ToLower(h.Name)], name) {
		return true
	}
	return strings.EqualFold(h.Name, name)
}

// Get returns the first line with this name, or "".
func (m *Message) Get(name string) string {
	for _, h := range m.Headers {
		if h.is(name) {
			return h.Value
		}
	}
	return ""
}

// Lines returns every line with this name.
func (m *Message) Lines(name string) []string {
	var lines []string
	for _, h := range m.Headers {
		if h.is(name) {
			lines = append(lines, h.Value)
		}
	}
	return lines
}

// List returns the comma-separated values of every line with this name.
func (m *Message) List(name string) []string {
	var values []string
	for _, line := range m.Lines(name) {
		values = append(values, Split(line, ',')...)
	}
	return values
}

// Add appends a line for each value.
func (m *Message) Add(name string, values ...string) {
	for _, value := range values {
		m.Headers = append(m.Headers, Header{name, value})
	}
}

// Set replaces all lines with this name by one, in the place of the first.
func (m *Message) Set(name, value string) {
	i := slices.IndexFunc(m.Headers, func(h Header) bool { return h.is(name) })
	if i < 0 {
		i = len(m.Headers)
	}
	m.Remove(name)
	m.Headers = slices.Insert(m.Headers, i, Header{name, value})
}

// Remove deletes all lines with this name.
func (m *Message) Remove(name string) {
	m.Headers = slices.DeleteFunc(m.Headers, func(h Header) bool { return h.is(name) })
}

// Clone returns a copy that shares nothing with m.
func (m *Message) Clone() *Message {
	c := *m
	c.Headers = slices.Clone(m.Headers)
	return &c
}

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Get("Call-ID") }

// Tag returns the tag of the From or To header.
func (m *Message) Tag(header string) string { return Param(m.Get(header), "tag") }

// Branch returns the branch of the top Via.
func (m *Message) Branch() string {
	if vias := Split(m.Get("Via"), ','); len(vias) > 0 {
		return Param(vias[0], "branch")
	}
	return ""
}

// CSeq returns the sequence number and its method, or zero values if it is malformed.
func (m *Message) CSeq() (uint32, string) {
	fields := strings.Fields(m.Get("CSeq"))
	if len(fields) != 2 {
		return 0, ""
	}
	n, err := strconv.ParseUint(fields[0], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(n), fields[1]
}

// Seq returns the sequence number alone.
func (m *Message) Seq() uint32 {
	n, _ := m.CSeq()
	return n
}

// Fragment returns the status in a sipfrag body, or 0.
func (m *Message) Fragment() int {
	rest, ok := strings.CutPrefix(m.Body, "SIP/2.0 ")
	if !ok || len(rest) < 3 {
		return 0
	}
	status, _ := strconv.Atoi(rest[:3]) // 0 is the answer for a bad one
	return status
}

// String returns the message as it goes on the wire, adding Content-Length if it has none.
func (m *Message) String() string {
	var b strings.Builder
	b.Grow(700 + len(m.Body))
	if m.Method != "" {
		b.WriteString(m.Method + " " + m.URI + " SIP/2.0\r\n")
	} else {
		b.WriteString(StatusLine(m.Status, m.Reason))
	}
	for _, h := range m.Headers {
		b.WriteString(h.Name + ": " + h.Value + "\r\n")
	}
	if m.Lines("Content-Length") == nil {
		b.WriteString("Content-Length: " + strconv.Itoa(len(m.Body)) + "\r\n")
	}
	b.WriteString("\r\n" + m.Body)
	return b.String()
}

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted", 302: "Moved Temporarily",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	407: "Proxy Authentication Required", 408: "Request Timeout", 420: "Bad Extension",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable",
	600: "Busy Everywhere", 603: "Decline",
}

// StatusLine returns a status line with its line end. An empty reason gets the usual phrase.
func StatusLine(status int, reason string) string {
	if reason == "" {
		if reason = reasons[status]; reason == "" {
			reason = "Status"
		}
	}
	return fmt.Sprintf("SIP/2.0 %d %s\r\n", status, reason)
}
