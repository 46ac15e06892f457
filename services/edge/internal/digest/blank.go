package digest

import (
	"bytes"
	"encoding/hex"
	"strings"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// Blank returns raw with its credentials overwritten by asterisks: Authorization
// headers, also embedded in URIs, passwords in URIs, and media keys in SDP. The
// length and the line breaks stay. raw may be garbage and is never changed: the
// result is raw itself if it holds no credentials, and otherwise a copy.
func Blank(raw []byte) []byte {
	b := blanker{text: raw}
	b.scan()
	if b.out == nil {
		return raw
	}
	return b.out
}

// nesting is how many layers of escaping in URIs are looked through.
const nesting = 3

type blanker struct {
	text []byte
	// out is the copy, once there is something to blank.
	out   []byte
	depth int
	// parsed and malformed cache isGarbage.
	parsed, malformed bool
}

func (b *blanker) scan() {
	for start := 0; start < len(b.text); {
		end := start
		for folded := true; folded; folded = end < len(b.text) && isSpace(b.text[end]) {
			if i := bytes.IndexByte(b.text[end:], '\n'); i >= 0 {
				end += i + 1
			} else {
				end = len(b.text)
			}
		}
		b.line(start, end)
		start = end
	}
}

// line blanks one line with its folded continuations.
func (b *blanker) line(start, end int) {
	line := b.text[start:end]
	if colon := bytes.IndexByte(line, ':'); colon >= 0 {
		name := line[:colon]
		for len(name) > 0 && isSpace(name[len(name)-1]) {
			name = name[:len(name)-1]
		}
		switch {
		case is(name, "call-id") || is(name, "i"):
			if !bytes.ContainsAny(bytes.TrimSpace(line[colon+1:]), " \t\r") {
				return // call state hangs on it, and it may look like anything
			}
		case endsWith(name, "authorization") && sipmsg.IsToken(name),
			is(name, "a=ice-pwd"), is(name, "k=clear"), is(name, "k=base64"):
			b.blank(start+colon+1, end)
			return
		}
		b.afterColons(start, end, is(name, "a=crypto"))
	}
	b.responses(start, end)
	for at := start; ; {
		i := bytes.IndexByte(b.text[at:end], '?')
		if i < 0 {
			return
		}
		at = b.query(at+i+1, end)
	}
}

func (b *blanker) afterColons(start, end int, crypto bool) {
	for at := start; ; {
		i := bytes.IndexByte(b.text[at:end], ':')
		if i < 0 {
			return
		}
		word := b.text[at : at+i]
		at += i + 1
		switch {
		case endsWithScheme(word):
			b.password(at, end)
		case endsWith(word, "http") || endsWith(word, "https"):
			b.password(min(at+len("//"), end), end)
		case crypto && endsWith(word, "inline"):
			b.blank(at, b.until(at, end, "|;:"))
		case endsWith(bytes.TrimRight(word, " \t"), "authorization") && b.isGarbage():
			// Within a line of a sound message, such as a display name, the word is just text.
			b.blank(at, end)
			return
		}
	}
}

func endsWithScheme(word []byte) bool { return endsWith(word, "sip") || endsWith(word, "sips") }

// password blanks what lies between the colon and the at sign of a URI's userinfo.
func (b *blanker) password(user, end int) {
	colon := b.until(user, end, ":@?,[")
	if colon == end || b.text[colon] != ':' {
		return
	}
	if name := b.text[user:colon]; endsWith(name, "=sip") || endsWith(name, "=sips") {
		return // a parameter that holds another URI
	}
	if at := b.until(colon+1, end, ":@?;/"); at < end && b.text[at] == '@' {
		b.blank(colon+1, at)
	}
}

// responses blanks digest responses wherever they are, such as in the tail of a broken header.
func (b *blanker) responses(at, end int) {
	const shortest = 32
	for end-at > shortest {
		i := bytes.IndexByte(b.text[at:end], '=')
		if i < 0 {
			return
		}
		word := b.text[at : at+i]
		for len(word) > 0 && isSpace(word[len(word)-1]) {
			word = word[:len(word)-1]
		}
		if at += i + 1; endsWith(word, "response") {
			value := bytes.TrimLeft(b.text[at:end], " \t\"")
			if digits := len(value) - len(bytes.TrimLeft(value, "0123456789abcdefABCDEF")); digits >= shortest {
				b.blank(end-len(value), end-len(value)+digits)
			}
		}
	}
}

// query blanks the embedded headers of a URI, and returns where they end.
func (b *blanker) query(at, end int) int {
	for {
		equals := b.until(at, end, "=&?;")
		if equals == end || b.text[equals] != '=' {
			return equals
		}
		if endsWith([]byte(sipmsg.Unescape(string(b.text[at:equals]))), "authorization") {
			at = b.until(equals+1, end, "&;")
			b.blank(equals+1, at)
		} else {
			at = b.until(equals+1, end, "&;?")
			b.escaped(equals+1, at)
		}
		if at == end || b.text[at] != '&' {
			return at
		}
		at++
	}
}

// escaped blanks within percent-encoded text, such as a URI or a body inside a URI.
func (b *blanker) escaped(start, end int) {
	if b.depth == nesting || bytes.IndexByte(b.text[start:end], '%') < 0 {
		return
	}
	inner := blanker{depth: b.depth + 1}
	offsets := make([]int, 0, end-start+1)
	for i := start; i < end; i++ {
		offsets = append(offsets, i)
		c := [1]byte{b.text[i]}
		if c[0] == '%' && i+2 < end {
			if _, err := hex.Decode(c[:], b.text[i+1:i+3]); err == nil {
				i += 2
			}
		}
		inner.text = append(inner.text, c[0])
	}
	offsets = append(offsets, end)
	inner.scan()
	for i, c := range inner.out {
		if c != inner.text[i] {
			b.blank(offsets[i], offsets[i+1])
		}
	}
}

// until returns the offset of the first of stops, or of whatever ends a URI, or end.
func (b *blanker) until(at, end int, stops string) int {
	for ; at < end; at++ {
		c := b.text[at]
		if lower := c | 0x20; (lower >= 'a' && lower <= 'z') || (c >= '0' && c <= '9') {
			continue
		}
		if c <= ' ' || c == '<' || c == '>' || c == '"' || c == '\\' || strings.IndexByte(stops, c) >= 0 {
			break
		}
	}
	return at
}

// blank keeps white space, so that folded lines stay folded.
func (b *blanker) blank(start, end int) {
	for i := start; i < end; i++ {
		if c := b.text[i]; c != '\r' && c != '\n' && !isSpace(c) {
			if b.out == nil {
				b.out = bytes.Clone(b.text)
			}
			b.out[i] = '*'
		}
	}
}

func (b *blanker) isGarbage() bool {
	if !b.parsed {
		_, err := sipmsg.Parse(b.text)
		b.parsed, b.malformed = true, err != nil
	}
	return b.malformed
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

// is compares text in any case with a word in lower case.
func is(text []byte, word string) bool { return len(text) == len(word) && endsWith(text, word) }

func endsWith(text []byte, word string) bool {
	if len(text) < len(word) {
		return false
	}
	for i, c := range text[len(text)-len(word):] {
		if c >= 'A' && c <= 'Z' {
			c |= 0x20
		}
		if c != word[i] {
			return false
		}
	}
	return true
}
