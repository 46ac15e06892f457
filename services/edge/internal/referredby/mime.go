package referredby

import (
	"crypto/rand"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// part is a MIME entity. mime/multipart would not do: a signature covers the
// exact bytes of a part's headers, which it does not keep.
type part struct {
	headers []sipmsg.Header
	body    string
}

// contentHeaders are the headers of a SIP message that describe its body.
var contentHeaders = []string{"Content-Type", "Content-ID", "Content-Disposition", "Content-Encoding", "Content-Transfer-Encoding"}

func bodyOf(m *sipmsg.Message) part {
	p := part{body: string(m.Body)}
	for _, name := range contentHeaders {
		if m.Has(name) {
			p.headers = append(p.headers, sipmsg.Header{Name: name, Value: m.Get(name)})
		}
	}
	return p
}

func parsePart(text string) (p part) {
	var lines [][]string
	for text != "" {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		if line = strings.TrimSuffix(line, "\r"); line == "" {
			break
		}
		if last := len(lines) - 1; last >= 0 && (line[0] == ' ' || line[0] == '\t') {
			lines[last] = append(lines[last], line)
		} else {
			lines = append(lines, []string{line})
		}
	}
	for _, folded := range lines {
		name, value, _ := strings.Cut(strings.Join(folded, ""), ":")
		p.headers = append(p.headers, sipmsg.Header{Name: strings.TrimSpace(name), Value: strings.TrimSpace(value)})
	}
	p.body = text
	return p
}

func (p part) String() string {
	var b strings.Builder
	for _, h := range p.headers {
		b.WriteString(h.Name + ": " + oneLine.Replace(h.Value) + "\r\n")
	}
	return b.String() + "\r\n" + p.body
}

// get returns the first header with one of the names.
func (p part) get(names ...string) string {
	for _, h := range p.headers {
		if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, h.Name) }) {
			return h.Value
		}
	}
	return ""
}

func (p part) contentType() (string, sipmsg.Params) {
	kind, params, _ := strings.Cut(p.get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(kind)), sipmsg.Params(params)
}

// parts returns the exact text of each part of a multipart entity (RFC 2046 section 5.1.1).
func (p part) parts() (parts []string) {
	kind, params := p.contentType()
	if !strings.HasPrefix(kind, "multipart/") {
		return nil
	}
	delimiter := "--" + params.Get("boundary")
	start, at := -1, 0
	for line := range strings.Lines(p.body) {
		if rest, ok := strings.CutPrefix(strings.TrimRight(line, " \t\r\n"), delimiter); ok && (rest == "" || rest == "--") {
			if start >= 0 {
				parts = append(parts, strings.TrimSuffix(strings.TrimSuffix(p.body[start:at], "\n"), "\r"))
			}
			if start = at + len(line); rest == "--" {
				break
			}
		}
		at += len(line)
	}
	return parts
}

// find returns the entity with a Content-ID, from p or from at most depth levels within it.
func (p part) find(contentID string, depth int) (part, bool) {
	if p.get("Content-ID") == contentID {
		return p, true
	}
	if depth > 0 {
		for _, text := range p.parts() {
			if found, ok := parsePart(text).find(contentID, depth-1); ok {
				return found, true
			}
		}
	}
	return part{}, false
}

func (p part) decoded() ([]byte, error) {
	if strings.EqualFold(p.get("Content-Transfer-Encoding"), "base64") {
		return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(p.body), ""))
	}
	return []byte(p.body), nil
}

// multipart joins entities. subtype may carry parameters.
func multipart(subtype string, parts ...string) (contentType, body string) {
	boundary := rand.Text()
	return "multipart/" + subtype + "; boundary=" + boundary,
		"--" + boundary + "\r\n" + strings.Join(parts, "\r\n--"+boundary+"\r\n") + "\r\n--" + boundary + "--\r\n"
}
