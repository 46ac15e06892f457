package sipmsg

import (
	"net/url"
	"strings"
)

// Escape percent-encodes s for an embedded header or a URI parameter.
func Escape(s string) string { return escape(s, "-_.!~*'()[]/:+$") }

// EscapeUser percent-encodes s for the user part of a URI.
func EscapeUser(s string) string { return escape(s, "-_.!~*'()&=+$,/") }

func escape(s, keep string) string {
	const hex = "0123456789ABCDEF"
	b := make([]byte, 0, 64)
	for i := range len(s) {
		c := s[i]
		if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || strings.IndexByte(keep, c) >= 0 {
			b = append(b, c)
		} else {
			b = append(b, '%', hex[c>>4], hex[c&15])
		}
	}
	if len(b) == len(s) {
		return s
	}
	return string(b)
}

// Unescape decodes percent escapes. Text with a stray percent sign is returned as it is.
func Unescape(s string) string {
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}
