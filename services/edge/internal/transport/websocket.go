package transport

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gobwas/ws"
)

// upgradeBytes bounds the HTTP request that opens a WebSocket.
const upgradeBytes = 16 << 10

// upgrade answers the handshake, which must offer the sip subprotocol (RFC 7118 section 4.1).
func upgrade(socket net.Conn) error {
	offered := false
	upgrader := ws.Upgrader{
		Protocol: func(name []byte) bool {
			offered = strings.EqualFold(string(name), "sip")
			return offered
		},
		OnBeforeUpgrade: func() (ws.HandshakeHeader, error) {
			if offered {
				return nil, nil
			}
			return nil, ws.RejectConnectionError(ws.RejectionStatus(http.StatusBadRequest),
				ws.RejectionReason("offer the WebSocket subprotocol sip"))
		},
	}
	_, err := upgrader.Upgrade(struct {
		io.Reader
		io.Writer
	}{io.LimitReader(socket, upgradeBytes), socket})
	return err
}

// opCodeOf prefers text, which browsers hand to a script as a string.
func opCodeOf(ln *listener, raw []byte) ws.OpCode {
	if ln.websocket() && utf8.Valid(raw) {
		return ws.OpText
	}
	return ws.OpBinary
}

func appendFrameHeader(b []byte, op ws.OpCode, length int) []byte {
	buf := bytes.NewBuffer(b)
	_ = ws.WriteHeader(buf, ws.Header{Fin: true, OpCode: op, Length: int64(length)}) // a buffer cannot fail
	return buf.Bytes()
}

// webSocket reads one SIP message per WebSocket message (RFC 7118 section 5).
type webSocket struct {
	conn    *conn
	source  *bufio.Reader
	state   ws.State
	inFrame bool
}

func newWebSocket(c *conn, source io.Reader) *webSocket {
	return &webSocket{conn: c, source: bufio.NewReader(source), state: ws.StateServerSide}
}

func (w *webSocket) midMessage() bool { return w.inFrame || w.state.Fragmented() }

func (w *webSocket) next() (frameKind, []byte, error) {
	var message []byte
	for {
		header, err := w.header()
		if err != nil {
			return 0, nil, err
		}
		if header.OpCode.IsControl() {
			if err := w.control(header); err != nil {
				return 0, nil, err
			}
			continue
		}
		if limit := w.conn.layer.limits.MessageBytes; header.Length > int64(limit-len(message)) {
			header.Length = int64(max(0, min(limit, headBytes)-len(message)))
			message, err = w.payload(message, header)
			return frameOversized, headOf(message), err
		}
		if message, err = w.payload(message, header); err != nil {
			return 0, nil, err
		}
		if w.state = w.state.Set(ws.StateFragmented); !header.Fin {
			continue
		}
		w.state = w.state.Clear(ws.StateFragmented)
		switch {
		case bytes.Equal(message, ping):
			return framePing, nil, nil
		case !isKeepAlive(message):
			return frameMessage, message, nil
		}
		message = nil
	}
}

func (w *webSocket) header() (ws.Header, error) {
	w.inFrame = false
	if _, err := w.source.Peek(1); err != nil {
		return ws.Header{}, err
	}
	w.inFrame = true
	header, err := ws.ReadHeader(w.source)
	if err != nil {
		return header, err
	}
	if err = ws.CheckHeader(header, w.state); err != nil {
		w.reply(ws.OpClose, ws.NewCloseFrameBody(ws.StatusProtocolError, ""))
	}
	return header, err
}

func (w *webSocket) payload(message []byte, header ws.Header) ([]byte, error) {
	start := len(message)
	message = slices.Grow(message, int(header.Length))[:start+int(header.Length)]
	_, err := io.ReadFull(w.source, message[start:])
	ws.Cipher(message[start:], header.Mask, 0)
	return message, err
}

var errPeerClosed = errors.New("the peer closed the WebSocket")

func (w *webSocket) control(header ws.Header) error {
	payload, err := w.payload(nil, header)
	switch {
	case err != nil:
		return err
	case header.OpCode == ws.OpPing:
		w.reply(ws.OpPong, payload)
	case header.OpCode == ws.OpClose:
		w.reply(ws.OpClose, ws.NewCloseFrameBody(ws.StatusNormalClosure, ""))
		return errPeerClosed
	}
	return nil
}

func (w *webSocket) reply(op ws.OpCode, payload []byte) {
	w.conn.mu.Lock()
	defer w.conn.mu.Unlock()
	if !w.conn.closing {
		_ = w.conn.enqueue(op, payload) // a peer that does not read will miss it anyway
	}
}
