package sipmsg

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// With no typed headers, sipgo neither rewrites nor rejects what it does not understand.
var parser sip.HeadersParser

// compactNames holds RFC 3261 section 7.3.3 and the letters registered since.
var compactNames = map[byte]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type", 'd': "Request-Disposition",
	'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'j': "Reject-Contact", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event", 'r': "Refer-To", 's': "Subject", 't': "To",
	'u': "Allow-Events", 'v': "Via", 'x': "Session-Expires", 'y': "Identity",
}

// errNotSIP is returned for input that does not start like a SIP message.
var errNotSIP = errors.New("not a SIP message")

// Parse reads one message. It accepts LF line ends, leading blank lines, folded
// and compact headers, and a missing final blank line. The body shares raw.
//
// When the message is SIP but malformed, Parse returns what it could read beside
// the error, so that a request can still be answered with 400.
func Parse(raw []byte) (*Message, error) { return parseInto(&Message{}, raw, nil) }

// parseInto overwrites m, but for the room that its headers have.
func parseInto(m *Message, raw []byte, memo *Memo) (*Message, error) {
	*m = Message{headers: m.headers[:0]}
	line, rest, _ := bytes.Cut(bytes.TrimLeft(raw, "\r\n"), []byte("\n"))
	fault := m.parseStartLine(string(bytes.TrimRight(line, " \t\r")))
	if errors.Is(fault, errNotSIP) {
		return nil, fault
	}
	body, err := m.parseHeaders(rest, memo)
	if err == nil {
		err = m.takeBody(body)
	}
	if err == nil {
		err = m.validate()
	}
	if fault != nil {
		return m, fault
	}
	return m, err
}

func (m *Message) parseStartLine(line string) error {
	first, rest, ok := strings.Cut(line, " ")
	if !ok {
		return errNotSIP
	}
	rest = strings.TrimLeft(rest, " ")
	if strings.EqualFold(first, "SIP/2.0") {
		code, reason, _ := strings.Cut(rest, " ")
		status, err := strconv.Atoi(code)
		if err != nil || status < 100 || status > 699 {
			return fmt.Errorf("%w: bad status code", errNotSIP)
		}
		m.Status, m.Reason = status, reason
		return nil
	}
	i := strings.LastIndexByte(rest, ' ')
	if i < 0 || !IsToken(first) || !strings.HasPrefix(strings.ToUpper(rest[i+1:]), "SIP/") {
		return errNotSIP
	}
	m.Method, m.URI = first, strings.TrimSpace(rest[:i])
	if !strings.EqualFold(rest[i+1:], "SIP/2.0") {
		return errors.New("the SIP version is not 2.0")
	}
	if _, err := ParseURI(m.URI); err != nil {
		return fmt.Errorf("bad Request-URI: %w", err)
	}
	return nil
}

// parseHeaders reads line by line, and returns what follows the last. sipgo's
// own loop would rewrite some legal Request-URIs, and refuse LF line ends.
func (m *Message) parseHeaders(rest []byte, memo *Memo) (body []byte, fault error) {
	const usual = 12
	m.headers = slices.Grow(m.headers, usual)
	for len(rest) > 0 {
		var line []byte
		if line, rest = cutLine(rest); len(line) == 0 {
			break
		}
		if isFolded(rest) {
			line, rest = unfold(line, rest)
		}
		if h, err := memo.header(line); err != nil {
			fault = err
		} else {
			m.headers = append(m.headers, h)
		}
	}
	return rest, fault
}

// parseHeader hands sipgo one clean line.
func parseHeader(line []byte) (Header, error) {
	name, value, ok := bytes.Cut(line, []byte(":"))
	name = bytes.TrimRight(name, " \t")
	switch {
	case bytes.IndexByte(line, '\r') >= 0:
		return Header{}, errors.New("a header holds a bare carriage return")
	case !ok || !IsToken(name):
		return Header{}, errors.New("a header line has no name")
	case len(name) == 1 && compactNames[name[0]|0x20] != "":
		line = append([]byte(compactNames[name[0]|0x20]+":"), value...)
	}
	parsed, err := parser.ParseHeader(make([]sip.Header, 0, 1), line)
	if err != nil {
		return Header{}, fmt.Errorf("bad header: %w", err)
	}
	return Header{parsed[0].Name(), parsed[0].Value()}, nil
}

func cutLine(text []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(text, []byte("\n"))
	return bytes.TrimSuffix(line, []byte("\r")), rest
}

func isFolded(line []byte) bool { return len(line) > 0 && (line[0] == ' ' || line[0] == '\t') }

// unfold joins a line and its continuations by single spaces (RFC 3261 section 7.3.1).
func unfold(first, rest []byte) (line, after []byte) {
	for line = bytes.Clone(first); isFolded(rest); {
		var more []byte
		more, rest = cutLine(rest)
		line = append(append(bytes.TrimRight(line, " \t"), ' '), bytes.TrimLeft(more, " \t")...)
	}
	return line, rest
}

// takeBody applies Content-Length by RFC 3261 section 18.3.
func (m *Message) takeBody(body []byte) error {
	if i := m.index("Content-Length"); i >= 0 {
		length := m.headers[i].Value
		differs := func(h Header) bool { return named(h, "Content-Length") && h.Value != length }
		n, err := strconv.ParseUint(length, 10, 31)
		switch {
		case err != nil || slices.ContainsFunc(m.headers[i+1:], differs):
			return errors.New("bad Content-Length")
		case int(n) > len(body):
			return errors.New("the body is shorter than its Content-Length")
		}
		body = body[:n]
	}
	if len(body) > 0 {
		m.Body = body
	}
	return nil
}

// validate checks the headers that every message needs (RFC 3261 section 8.1.1).
func (m *Message) validate() error {
	singles := [...]string{"From", "To", "Call-ID", "CSeq"}
	var counts [len(singles)]int
	for _, h := range m.headers {
		for i, own := 0, h.Name; i < len(singles); i++ {
			if sameName(own, singles[i]) {
				counts[i]++
			}
		}
	}
	for i, name := range singles {
		if counts[i] != 1 || m.Get(name) == "" {
			return fmt.Errorf("exactly one %s header is needed", name)
		}
	}
	if m.Via().Host == "" {
		return errors.New("the Via header is missing or malformed")
	}
	if id := m.CallID(); len(id) > maxCallID || !isVisibleASCII(id) {
		return errors.New("bad Call-ID")
	}
	if _, method := m.CSeq(); method == "" || (m.IsRequest() && method != m.Method) {
		return errors.New("bad CSeq")
	}
	for _, name := range [...]string{"From", "To"} {
		if a := ParseAddress(m.Get(name)); a.URI == "" || !isVisibleASCII(a.Tag()) {
			return fmt.Errorf("bad %s header", name)
		}
	}
	if _, ok := m.Number("Max-Forwards"); !ok && m.Has("Max-Forwards") {
		return errors.New("bad Max-Forwards")
	}
	return nil
}

// maxCallID is far above real use, and keeps keys and event headers small.
const maxCallID = 512

func isVisibleASCII(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// HeaderCount returns the number of header lines.
func (m *Message) HeaderCount() int { return len(m.headers) }
