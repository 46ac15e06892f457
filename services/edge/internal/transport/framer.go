package transport

import (
	"bytes"
	"io"
	"strconv"
)

// The keep-alive of RFC 5626 section 3.5.1.
var (
	ping = []byte("\r\n\r\n")
	pong = []byte("\r\n")
)

// frameKind says what a reader found.
type frameKind int

const (
	frameMessage frameKind = iota
	framePing
	// After the next two, nobody can tell where the following message starts.
	frameOversized
	frameBadLength
)

// framer cuts a byte stream into messages (RFC 3261 section 18.3).
type framer struct {
	source io.Reader
	limit  int
	// buf[start:] is unread.
	buf   []byte
	start int
	// scanned is how far the search for the end of the headers has come, so that
	// a message sent byte by byte costs no more than any other.
	scanned int
	// size is the length of the current message, once its headers are in.
	size int
	// blanks counts line ends between messages. Two make a ping.
	blanks int
}

// rest returns the part of a message that has arrived.
func (f *framer) rest() []byte { return f.buf[f.start:] }

// next returns the next frame. Its bytes are the caller's.
func (f *framer) next() (frameKind, []byte, error) {
	for {
		if f.skipBlanks() {
			return framePing, nil, nil
		}
		rest := f.rest()
		if f.size == 0 {
			if end := f.headersEnd(); end > f.limit || (end < 0 && len(rest) > f.limit) {
				return frameOversized, headOf(rest[:f.limit]), nil
			} else if end > 0 {
				length, ok := contentLength(rest[:end])
				if !ok {
					return frameBadLength, bytes.Clone(rest[:end]), nil
				}
				if length > uint64(f.limit-end) {
					return frameOversized, headOf(rest[:end]), nil
				}
				f.size = end + int(length)
			}
		}
		if f.size > 0 && len(rest) >= f.size {
			message := bytes.Clone(rest[:f.size])
			f.start += f.size
			f.scanned, f.size, f.blanks = 0, 0, 0
			return frameMessage, message, nil
		}
		if err := f.fill(); err != nil {
			return 0, nil, err
		}
	}
}

// skipBlanks drops line ends before a message, and reports whether they made a ping.
func (f *framer) skipBlanks() bool {
	for f.start < len(f.buf) && (f.buf[f.start] == '\r' || f.buf[f.start] == '\n') {
		if f.buf[f.start] == '\n' {
			f.blanks++
		}
		if f.start++; f.blanks == 2 {
			f.blanks = 0
			return true
		}
	}
	return false
}

// headersEnd returns the offset after the blank line, or -1.
func (f *framer) headersEnd() int {
	rest := f.rest()
	for {
		i := bytes.IndexByte(rest[f.scanned:], '\n')
		if i < 0 {
			f.scanned = len(rest)
			return -1
		}
		f.scanned += i + 1
		if head := rest[:f.scanned]; bytes.HasSuffix(head, []byte("\n\r\n")) || bytes.HasSuffix(head, []byte("\n\n")) {
			return f.scanned
		}
	}
}

func (f *framer) fill() error {
	const idleSize = 4 << 10 // what each quiet connection costs
	rest := f.rest()
	switch {
	case len(rest) == 0 && cap(f.buf) != idleSize:
		f.buf = make([]byte, 0, idleSize)
	case len(rest) == cap(f.buf):
		f.buf = append(make([]byte, 0, 2*len(rest)), rest...)
	case f.start > 0:
		f.buf = f.buf[:copy(f.buf, rest)]
	}
	f.start = 0
	n, err := f.source.Read(f.buf[len(f.buf):cap(f.buf)])
	if f.buf = f.buf[:len(f.buf)+n]; n > 0 {
		return nil
	}
	return err
}

// contentLength takes a missing header as zero. It refuses values that are no
// number or that disagree, since the next hop might pick another than Baton did.
func contentLength(head []byte) (length uint64, ok bool) {
	found := false
	_, head, _ = bytes.Cut(head, []byte("\n"))
	for len(head) > 0 {
		end := lineEnd(head)
		line := head[:end]
		head = head[end:]
		if first := line[0] | 0x20; first != 'c' && first != 'l' {
			continue
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimRight(name, " \t"); !bytes.EqualFold(name, []byte("l")) && !bytes.EqualFold(name, []byte("Content-Length")) {
			continue
		}
		n, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 64)
		if err != nil || (found && n != length) {
			return 0, false
		}
		length, found = n, true
	}
	return length, true
}

// lineEnd returns the offset after a header line and its folded continuations.
func lineEnd(head []byte) int {
	for end := 0; ; {
		i := bytes.IndexByte(head[end:], '\n')
		if i < 0 {
			return len(head)
		}
		if end += i + 1; end == len(head) || (head[end] != ' ' && head[end] != '\t') {
			return end
		}
	}
}
