package wire

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// maxMessage is well above anything that Baton passes on.
const maxMessage = 1 << 20

// Parse reads one message. The error names the first departure from RFC 3261,
// and the message then holds as much as could be made out.
func Parse(text string) (*Message, error) {
	m := &Message{}
	var faults []error
	fault := func(format string, args ...any) { faults = append(faults, fmt.Errorf(format, args...)) }

	head, body, ok := strings.Cut(text, "\r\n\r\n")
	if !ok {
		fault("no empty line after the headers")
		head, body, _ = strings.Cut(text, "\n\n")
	}
	if n := strings.Count(head, "\r\n"); n != strings.Count(head, "\n") || n != strings.Count(head, "\r") {
		fault("a line does not end in CRLF")
	}
	m.Body = body
	lines := strings.Split(strings.ReplaceAll(head, "\r\n", "\n"), "\n")
	if !m.parseStart(lines[0]) {
		fault("bad start line %q", lines[0])
	}
	for _, line := range lines[1:] {
		if last := len(m.Headers) - 1; last >= 0 && line != strings.TrimLeft(line, " \t") {
			m.Headers[last].Value = strings.TrimSpace(m.Headers[last].Value + " " + strings.TrimSpace(line))
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if name = strings.TrimRight(name, " \t"); !ok || !isToken(name) {
			fault("bad header line %q", line)
			continue
		}
		m.Add(name, strings.TrimSpace(value))
	}
	if len(faults) > 0 {
		return m, faults[0]
	}
	return m, m.validate()
}

func (m *Message) parseStart(line string) bool {
	parts := strings.SplitN(line, " ", 3)
	if len(parts) != 3 {
		return false
	}
	if parts[0] == "SIP/2.0" {
		status, err := strconv.Atoi(parts[1])
		m.Status, m.Reason = status, parts[2]
		return err == nil && len(parts[1]) == 3 && status >= 100 && status < 700
	}
	m.Method, m.URI = parts[0], parts[1]
	return isToken(m.Method) && parts[2] == "SIP/2.0" && strings.Contains(m.URI, ":") && !strings.ContainsAny(m.URI, "<>\"")
}

func (m *Message) validate() error {
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		if n := len(m.Lines(name)); n != 1 {
			return fmt.Errorf("%d %s headers, want 1", n, name)
		}
	}
	if _, method := m.CSeq(); method == "" || (m.Method != "" && method != m.Method) {
		return fmt.Errorf("bad CSeq %q", m.Get("CSeq"))
	}
	if m.Get("Via") == "" {
		return errors.New("no Via")
	}
	if m.Method != "" && !strings.HasPrefix(m.Branch(), "z9hG4bK") {
		return fmt.Errorf("branch %q lacks the magic cookie", m.Branch())
	}
	if m.Method != "" && len(m.Lines("Max-Forwards")) != 1 {
		return errors.New("a request needs one Max-Forwards")
	}
	if lengths := m.Lines("Content-Length"); len(lengths) > 1 || (len(lengths) == 1 && lengths[0] != strconv.Itoa(len(m.Body))) {
		return fmt.Errorf("a body of %d bytes has Content-Length %v", len(m.Body), lengths)
	}
	if m.Body != "" && m.Get("Content-Type") == "" {
		return errors.New("a body has no Content-Type")
	}
	return nil
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-.!%*_+`'~", r)
	})
}

// Frame cuts the next message from a stream, skipping keep-alives.
func Frame(r *bufio.Reader) (string, error) {
	var head strings.Builder
	length := 0
	for head.Len() < maxMessage {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		blank := strings.TrimRight(line, "\r\n") == ""
		if blank && head.Len() == 0 {
			continue
		}
		head.WriteString(line)
		if blank {
			body := make([]byte, length)
			_, err := io.ReadFull(r, body)
			return head.String() + string(body), err
		}
		if name, value, _ := strings.Cut(line, ":"); (Header{Name: strings.TrimSpace(name)}).is("Content-Length") {
			if length, err = strconv.Atoi(strings.TrimSpace(value)); err != nil || length < 0 || length > maxMessage {
				return "", fmt.Errorf("bad Content-Length %q", value)
			}
		}
	}
	return "", errors.New("headers without end")
}
