package sipmsg

import (
	"hash/maphash"

	"github.com/emiago/sipgo/sip"
)

// Memo remembers the header lines that were parsed last. Most lines of a call's
// messages repeat those before, and so need not be parsed or allocated again.
// The zero value is ready, and nil remembers nothing. It is not safe for concurrent use.
type Memo struct{ headers [256]sip.Header }

// longestMemo bounds what a Memo holds on to.
const longestMemo = 256

var memoSeed = maphash.MakeSeed()

// recall returns the header that a line stands for, or else where to keep it, or neither.
func (memo *Memo) recall(line []byte) (known sip.Header, place *sip.Header) {
	if memo == nil || len(line) > longestMemo {
		return nil, nil
	}
	place = &memo.headers[maphash.Bytes(memoSeed, line)%uint64(len(memo.headers))]
	if *place != nil && spells(line, (*place).Name(), (*place).Value()) {
		return *place, nil
	}
	return nil, place
}

// spells reports whether a line is this name and value, written the usual way.
func spells(line []byte, name, value string) bool {
	const colon = ": "
	n := len(name) + len(colon)
	return len(line) == n+len(value) && string(line[n:]) == value && string(line[:len(name)]) == name && string(line[len(name):n]) == colon
}
