package sipmsg

import "hash/maphash"

// Memo parses one message after another, and remembers their header lines. Most lines
// of a call's messages repeat those before, and so need not be read or allocated again.
// The zero value is ready. It is not safe for concurrent use.
type Memo struct {
	message Message
	headers [256]Header
}

// longestMemo bounds the lines that a Memo remembers.
const longestMemo = 256

var memoSeed = maphash.MakeSeed()

// Parse gives what the function Parse does, whatever came before. The message
// is good only until the next call, but the strings taken from it last.
func (memo *Memo) Parse(raw []byte) (*Message, error) { return parseInto(&memo.message, raw, memo) }

// header reads one line. A nil Memo remembers nothing.
func (memo *Memo) header(line []byte) (h Header, err error) {
	if memo == nil || len(line) > longestMemo {
		return parseHeader(line)
	}
	known := &memo.headers[maphash.Bytes(memoSeed, line)%uint64(len(memo.headers))]
	if known.Name == "" || !spells(line, known) {
		*known, err = parseHeader(line)
	}
	return *known, err
}

// spells reports whether a line is this header, written the usual way.
func spells(line []byte, h *Header) bool {
	const colon = ": "
	name, value := len(h.Name), len(h.Name)+len(colon)
	return len(line) == value+len(h.Value) && string(line[value:]) == h.Value && string(line[:name]) == h.Name && string(line[name:value]) == colon
}
