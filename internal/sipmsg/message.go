// Package sipmsg reads and writes SIP messages and the grammar of their headers.
//
// sipgo's parser splits a message, and every header stays text until it is
// asked for, so whatever Baton does not edit passes through unchanged.
package sipmsg

import (
	"slices"
	"strconv"
	"strings"
)

// The methods that Baton treats specially.
const (
	Invite    = "INVITE"
	Ack       = "ACK"
	Cancel    = "CANCEL"
	Bye       = "BYE"
	Register  = "REGISTER"
	Options   = "OPTIONS"
	Refer     = "REFER"
	Notify    = "NOTIFY"
	Subscribe = "SUBSCRIBE"
	Update    = "UPDATE"
	Prack     = "PRACK"
	Info      = "INFO"
	Feedback  = "FEEDBACK"
)

// Message is a request or a response. Header names match in any case, and
// compact names are expanded when parsing.
type Message struct {
	// Method and URI are set in a request, Status and Reason in a response.
	Method string
	URI    string
	Status int
	Reason string
	Body   []byte

	headers []Header
}

// Header is a header line.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// IsRequest reports whether m is a request.
func (m *Message) IsRequest() bool { return m.Status == 0 }

// Clone returns a copy whose start line and headers can be edited. It shares the body.
func (m *Message) Clone() *Message {
	c := *m
	c.headers = append(make([]Header, 0, len(m.headers)+4), m.headers...)
	return &c
}

func named(h Header, name string) bool { return sameName(h.Name, name) }

func sameName(a, b string) bool { return len(a) == len(b) && (a == b || strings.EqualFold(a, b)) }

func (m *Message) index(name string) int {
	for i := range m.headers {
		if sameName(m.headers[i].Name, name) {
			return i
		}
	}
	return -1
}

// Has reports whether m has a header with this name.
func (m *Message) Has(name string) bool { return m.index(name) >= 0 }

// Get returns the first line with this name, or "".
func (m *Message) Get(name string) string {
	if i := m.index(name); i >= 0 {
		return m.headers[i].Value
	}
	return ""
}

// Lines returns each line with this name, whole.
func (m *Message) Lines(name string) []string {
	var lines []string
	for _, h := range m.headers {
		if named(h, name) {
			lines = append(lines, h.Value)
		}
	}
	return lines
}

// List returns the values of a list header, whether on separate lines or joined by commas.
func (m *Message) List(name string) []string {
	var values []string
	for _, h := range m.headers {
		if named(h, name) {
			values = appendSplit(values, h.Value, ',')
		}
	}
	return values
}

// First returns the first value of a list header, or "".
func (m *Message) First(name string) string {
	first, _ := cutUnquoted(m.Get(name), ',')
	return first
}

// Lists reports whether a list header holds token, in any case.
func (m *Message) Lists(name, token string) bool {
	return slices.ContainsFunc(m.List(name), func(v string) bool { return strings.EqualFold(v, token) })
}

// Add appends a header line.
func (m *Message) Add(name, value string) {
	m.headers = append(m.headers, Header{name, value})
}

// AddAll appends header lines.
func (m *Message) AddAll(headers []Header) { m.headers = append(m.headers, headers...) }

// Push puts a value before the others of its name.
func (m *Message) Push(name, value string) {
	i := m.index(name)
	if i < 0 && name != "Via" {
		i = len(m.headers)
	}
	m.headers = slices.Insert(m.headers, max(i, 0), Header{name, value})
}

// Pop removes the first value of a list header.
func (m *Message) Pop(name string) {
	i := m.index(name)
	if i < 0 {
		return
	}
	if _, rest := cutUnquoted(m.headers[i].Value, ','); rest != "" {
		m.headers[i] = Header{name, rest}
		return
	}
	m.headers = slices.Delete(m.headers, i, i+1)
}

// Set replaces the lines with this name by values, in the place of the first.
func (m *Message) Set(name string, values ...string) {
	i := m.index(name)
	m.Remove(name)
	if i < 0 {
		i = len(m.headers)
	}
	for n, value := range values {
		m.headers = slices.Insert(m.headers, i+n, Header{name, value})
	}
}

// Remove deletes every line with one of these names.
func (m *Message) Remove(names ...string) {
	for _, name := range names {
		m.headers = slices.DeleteFunc(m.headers, func(h Header) bool { return named(h, name) })
	}
}

// SetBody replaces the body and its Content-Type.
func (m *Message) SetBody(contentType string, body []byte) {
	m.Body = body
	if len(body) == 0 {
		m.Remove("Content-Type")
		return
	}
	m.Set("Content-Type", contentType)
}

// Size returns a little more than the length of Bytes.
func (m *Message) Size() int {
	size := 48 + len(m.Method) + len(m.URI) + len(m.Reason) + len(m.Body)
	for _, h := range m.headers {
		size += len(h.Name) + len(h.Value) + 4
	}
	return size
}

// Bytes returns the message as it goes on the wire, with a true Content-Length.
// Line breaks inside a value become spaces, so no value can add a header.
func (m *Message) Bytes() []byte {
	b := make([]byte, 0, m.Size())
	if m.IsRequest() {
		b = append(appendLine(b, m.Method), ' ')
		b = append(appendLine(b, m.URI), " SIP/2.0\r\n"...)
	} else {
		b = append(strconv.AppendInt(append(b, "SIP/2.0 "...), int64(m.Status), 10), ' ')
		b = append(appendLine(b, m.Reason), "\r\n"...)
	}
	for _, h := range m.headers {
		if !named(h, "Content-Length") {
			b = append(appendLine(b, h.Name), ": "...)
			b = append(appendLine(b, h.Value), "\r\n"...)
		}
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(m.Body)), 10)
	return append(append(b, "\r\n\r\n"...), m.Body...)
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func appendLine(b []byte, s string) []byte {
	if strings.IndexByte(s, '\r') >= 0 || strings.IndexByte(s, '\n') >= 0 {
		s = lineBreaks.Replace(s)
	}
	return append(b, s...)
}
