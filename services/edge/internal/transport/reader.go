package transport

import (
	"io"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

const (
	// linger is how long a connection that lost its framing stays open for the refusal.
	linger = time.Second
	// idleTimeouts is how many message timeouts a connection may take to send its
	// first message. After that it may stay for good, as a phone behind NAT must.
	idleTimeouts = 6
)

// frames is a source of messages: a byte stream or a WebSocket.
type frames interface {
	next() (frameKind, []byte, error)
}

// pacedReader holds a sender to its deadlines, and touches the socket's timer
// only when a message arrives in pieces.
type pacedReader struct {
	conn *conn
	// midMessage reports whether a message has begun to arrive.
	midMessage func() bool
	// firstBy is the deadline for the first message, and wholeBy for the current one.
	firstBy, wholeBy, set time.Time
}

func (r *pacedReader) Read(p []byte) (int, error) {
	want := r.firstBy
	if r.midMessage() {
		if r.wholeBy.IsZero() {
			r.wholeBy = time.Now().Add(r.conn.layer.limits.MessageTimeout)
		}
		want = r.wholeBy
	} else {
		r.wholeBy = time.Time{}
	}
	if !want.Equal(r.set) {
		r.set = want
		r.conn.readUntil(want)
	}
	return r.conn.socket.Read(p)
}

// read hands messages up until the connection ends.
func (c *conn) read(certNames []string) {
	limits, h := c.layer.limits, c.layer.handler
	paced := &pacedReader{conn: c, firstBy: time.Now().Add(idleTimeouts * limits.MessageTimeout)}
	var source frames
	if c.key.listener.websocket() {
		w := newWebSocket(c, paced)
		source, paced.midMessage = w, w.midMessage
	} else {
		f := &framer{source: paced, limit: limits.MessageBytes}
		source, paced.midMessage = f, func() bool { return len(f.rest()) > 0 }
	}
	for {
		kind, raw, err := source.next()
		if err != nil {
			// What was cut short goes to the log, unless it could pass for a whole message.
			if f, ok := source.(*framer); ok && len(f.rest()) > 0 {
				if _, err := sipmsg.Parse(f.rest()); err != nil {
					h.Received(f.rest(), c.flow, certNames)
				}
			}
			return
		}
		switch kind {
		case framePing:
			_ = c.send(pong, "") // a peer that does not read will miss it anyway
			continue
		case frameMessage:
			paced.firstBy, paced.wholeBy = time.Time{}, time.Time{}
			h.Received(raw, c.flow, certNames)
			continue
		case frameOversized:
			h.Oversized(raw, c.flow)
		case frameBadLength:
			h.Received(raw, c.flow, certNames)
		}
		// Closing with input unread would reset the connection, and the refusal with it.
		c.readUntil(time.Now().Add(linger))
		_, _ = io.Copy(io.Discard, c.socket)
		return
	}
}
