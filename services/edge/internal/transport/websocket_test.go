package transport

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
)

func dialWebSocket(t *testing.T, transport string) (*edge, net.Conn) {
	listener := local(transport)
	listener.TLS = identity(t, "edge.example")
	e := serve(t, configOf(listener))
	settings := must(certs.Client(config.TLS{CA: listener.TLS.CA}))
	settings.ServerName = "edge.example"
	c, _, handshake, err := ws.Dialer{Protocols: []string{"chat", "sip"}, TLSConfig: settings}.Dial(t.Context(), transport+"://"+e.addr().String())
	if err != nil || handshake.Protocol != "sip" {
		t.Fatalf("subprotocol %q, %v", handshake.Protocol, err)
	}
	t.Cleanup(func() { _ = c.Close() })
	check(t, c.SetDeadline(time.Now().Add(patience)))
	return e, c
}

func writeFrame(t *testing.T, c net.Conn, op ws.OpCode, fin bool, payload string) {
	t.Helper()
	check(t, ws.WriteFrame(c, ws.MaskFrame(ws.NewFrame(op, fin, []byte(payload)))))
}

func expectFrame(t *testing.T, c net.Conn, op ws.OpCode, payload string) {
	t.Helper()
	if f := must(ws.ReadFrame(c)); f.Header.OpCode != op || string(f.Payload) != payload {
		t.Fatalf("frame %v %q, want %v %q", f.Header.OpCode, f.Payload, op, payload)
	}
}

func TestWebSocket(t *testing.T) {
	for _, transport := range []string{"ws", "wss"} {
		t.Run(transport, func(t *testing.T) {
			e, c := dialWebSocket(t, transport)
			writeFrame(t, c, ws.OpText, true, "\r\n\r\n")
			expectFrame(t, c, ws.OpText, "\r\n")

			whole := message(strings.Repeat("x", 40000))
			writeFrame(t, c, ws.OpText, false, whole[:33])
			writeFrame(t, c, ws.OpPing, true, "there?")
			writeFrame(t, c, ws.OpContinuation, true, whole[33:])
			expectFrame(t, c, ws.OpPong, "there?")
			from := e.expect(t, whole).from

			check(t, e.Send(from, "", []byte(message("é"))))
			check(t, e.Send(from, "", []byte(message("\xff"))))
			expectFrame(t, c, ws.OpText, message("é"))
			expectFrame(t, c, ws.OpBinary, message("\xff"))

			writeFrame(t, c, ws.OpClose, true, "")
			expectFrame(t, c, ws.OpClose, "\x03\xe8")
			expectClosed(t, c)
			if err := e.Send(from, "", []byte(whole)); !errors.Is(err, ErrNoConnection) {
				t.Errorf("Send without a connection: %v", err)
			}
		})
	}
}

func TestWebSocketRefusals(t *testing.T) {
	e, c := dialWebSocket(t, "ws")
	whole := message(strings.Repeat("x", 70000))
	writeFrame(t, c, ws.OpText, true, whole)
	got := next(t, e.oversized)
	if got.raw != whole[:headBytes] {
		t.Errorf("head %q", got.raw)
	}
	check(t, e.Send(got.from, "", []byte("513")))
	expectFrame(t, c, ws.OpText, "513")
	expectClosed(t, c)

	if _, _, _, err := ws.Dial(t.Context(), "ws://"+e.addr().String()); !errors.Is(err, ws.StatusError(400)) {
		t.Errorf("without the sip subprotocol: %v", err)
	}

	_, c = dialWebSocket(t, "ws")
	check(t, ws.WriteFrame(c, ws.NewTextFrame([]byte("not masked"))))
	expectFrame(t, c, ws.OpClose, "\x03\xea")
}

func FuzzWebSocket(f *testing.F) {
	f.Add(ws.MustCompileFrame(ws.MaskFrame(ws.NewTextFrame([]byte(message("x"))))))
	f.Add([]byte("\x01\x81\x00\x00\x00\x00a\x89\x80\x00\x00\x00\x00\x80\xff\x7f\xff\xff\xff\xff\xff\xff\xff\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		const limit = 300
		c := &conn{layer: &Layer{limits: config.Limits{MessageBytes: limit}}, closing: true}
		w := newWebSocket(c, strings.NewReader(string(stream)))
		for {
			kind, raw, err := w.next()
			if len(raw) > limit {
				t.Fatalf("%d bytes came through", len(raw))
			}
			if err != nil || kind == frameOversized {
				return
			}
		}
	})
}
