package transport

import (
	"bytes"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/baton-sip/baton/internal/sipmsg"
)

type frame struct {
	kind frameKind
	raw  string
}

func framesOf(r io.Reader, limit int) (all []frame) {
	f := &framer{source: r, limit: limit}
	for {
		kind, raw, err := f.next()
		if err != nil {
			return all
		}
		if all = append(all, frame{kind, string(raw)}); kind > framePing {
			return all
		}
	}
}

func TestFraming(t *testing.T) {
	const start = "MESSAGE sip:b SIP/2.0\r\n"
	whole := []string{
		message("a\r\n\r\nb"),
		message(strings.Repeat("x", 9000)),
		start + "L : 2\r\n\r\nab",
		start + "content-length:\r\n\t2\r\n\r\nab",
		start + "Content-Length: 2\r\nl: 2\r\n\r\nab",
		start + "Subject: a\r\n l: 5\r\nLanguage: 5\r\n\r\n",
		"MESSAGE sip:b SIP/2.0\nl: 2\n\nab",
	}
	var want []frame
	for _, raw := range whole {
		want = append(want, frame{frameMessage, raw})
	}
	for last, kind := range map[string]frameKind{
		start + "l: -1\r\n\r\n":                   frameBadLength,
		start + "l: 1\r\nl: 2\r\n\r\n":            frameBadLength,
		start + "l: 18446744073709551615\r\n\r\n": frameOversized,
	} {
		stream := strings.Join(whole, "") + "\r\n\r\n\r\n" + last + message("")
		want := append(slices.Clone(want), frame{kind: framePing}, frame{kind, last})
		for _, r := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
			if got := framesOf(r, 10000); !slices.Equal(got, want) {
				t.Errorf("frames %v\nwant %v", got, want)
			}
		}
	}
	if got := framesOf(strings.NewReader(strings.Repeat("x", 200)), 100); len(got) != 1 || got[0].kind != frameOversized {
		t.Errorf("endless headers: %v", got)
	}
}

func FuzzFramer(f *testing.F) {
	f.Add([]byte(message("ab") + "\r\n\r\n" + message("")))
	f.Add([]byte("SIP/2.0 200 OK\nl:\n 1\n\nxy"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		const limit = 400
		got := framesOf(bytes.NewReader(stream), limit)
		if slow := framesOf(iotest.OneByteReader(bytes.NewReader(stream)), limit); !slices.Equal(got, slow) {
			t.Fatalf("at once %v, byte by byte %v", got, slow)
		}
		for _, f := range got {
			if len(f.raw) > limit {
				t.Fatalf("%d bytes came through", len(f.raw))
			}
			// The parser must see the same body, or a message could hide in another.
			if m, err := sipmsg.Parse([]byte(f.raw)); f.kind == frameMessage && err == nil {
				if head := f.raw[:len(f.raw)-len(m.Body)]; (&framer{buf: []byte(head)}).headersEnd() != len(head) {
					t.Fatalf("%q has body %q", f.raw, m.Body)
				}
			}
		}
	})
}

// The transaction id and the mapped addresses are those of RFC 5769 sections 2.2 and 2.3.
const (
	transaction    = "\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae"
	bindingRequest = "\x00\x01\x00\x00" + transaction
)

func TestSTUNBindingResponse(t *testing.T) {
	for source, want := range map[string]string{
		"192.0.2.1:32853": "\x01\x01\x00\x0c" + transaction + "\x00\x20\x00\x08\x00\x01\xa1\x47\xe1\x12\xa6\x43",
		"[2001:db8:1234:5678:11:2233:4455:6677]:32853": "\x01\x01\x00\x18" + transaction +
			"\x00\x20\x00\x14\x00\x02\xa1\x47\x01\x13\xa9\xfa\xa5\xd3\xf1\x79\xbc\x25\xf4\xb5\xbe\xd2\xb9\xd9",
	} {
		if got := answerSTUN([]byte(bindingRequest), netip.MustParseAddrPort(source)); string(got) != want {
			t.Errorf("%s: % x", source, got)
		}
	}
}

func FuzzSTUN(f *testing.F) {
	f.Add([]byte(bindingRequest))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if !isSTUN(packet) {
			return
		}
		source := netip.MustParseAddrPort("192.0.2.1:5060")
		if reply := answerSTUN(packet, source); reply != nil &&
			(!bytes.Equal(reply[4:stunHeader], packet[4:stunHeader]) || answerSTUN(reply, source) != nil) {
			t.Fatalf("% x was answered with % x", packet, reply)
		}
	})
}
