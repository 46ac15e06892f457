package transport

import (
	"crypto/x509"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/gobwas/ws"

	"github.com/baton-sip/baton/internal/flow"
)

// queueBytes bounds what waits for one connection: a few thousand messages.
const queueBytes = 2 << 20

// conn is one stream connection and its queue of writes. Its reader is its
// owner. A writer runs only while something is queued.
type conn struct {
	layer   *Layer
	key     connKey
	flow    flow.Flow
	dialled bool

	// mu is taken after Layer.mu.
	mu sync.Mutex
	// socket is nil until the handshakes are done. tcp is the connection beneath it.
	socket, tcp net.Conn
	queue       []byte
	writing     bool
	writer      sync.WaitGroup
	// closing refuses further messages, and lost says that some were never written.
	closing, lost bool
	// wanted are the names that senders expect of a server still being dialled.
	wanted []string
	server *x509.Certificate
}

// send queues a message. It returns ErrNoConnection once the connection is closing.
func (c *conn) send(raw []byte, serverName string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return ErrNoConnection
	}
	// Two domains may share an address, and a certificate for one proves nothing of the other.
	if c.dialled && c.flow.Transport == flow.TLS && serverName != "" {
		if c.server != nil {
			if err := c.server.VerifyHostname(serverName); err != nil {
				return err
			}
		} else if !slices.Contains(c.wanted, serverName) {
			c.wanted = append(c.wanted, serverName)
		}
	}
	return c.enqueue(opCodeOf(c.key.listener, raw), raw)
}

// enqueue frames payload as op on a WebSocket. The caller holds c.mu.
func (c *conn) enqueue(op ws.OpCode, payload []byte) error {
	if len(c.queue) > queueBytes {
		return ErrCongested
	}
	if c.key.listener.websocket() {
		c.queue = appendFrameHeader(c.queue, op, len(payload))
	}
	c.queue = append(c.queue, payload...)
	c.startWriter()
	return nil
}

func (c *conn) startWriter() {
	if c.socket != nil && !c.writing && len(c.queue) > 0 {
		c.writing = true
		c.writer.Go(c.write)
	}
}

func (c *conn) write() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.queue) > 0 {
		batch := c.queue
		c.queue = nil
		if !c.closing {
			_ = c.tcp.SetWriteDeadline(time.Now().Add(c.layer.limits.MessageTimeout))
		}
		c.mu.Unlock()
		_, err := c.socket.Write(batch)
		c.mu.Lock()
		if err != nil {
			c.closing, c.lost, c.queue = true, true, nil
			_ = c.tcp.Close() // wakes the reader, which reports the loss
		} else if c.queue == nil && cap(batch) <= 4<<10 {
			c.queue = batch[:0]
		}
	}
	c.writing = false
}

// finish refuses further messages, wakes the reader and gives the writer a last moment.
func (c *conn) finish() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closing = true
	if c.tcp != nil {
		_ = c.tcp.SetReadDeadline(time.Now())
		_ = c.tcp.SetWriteDeadline(time.Now().Add(flushTimeout))
	}
}

// readUntil sets the read deadline, unless finish has set it for good.
func (c *conn) readUntil(deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closing {
		_ = c.tcp.SetReadDeadline(deadline)
	}
}

// end flushes and closes the connection, and reports what was lost.
func (c *conn) end() {
	c.finish()
	c.writer.Wait()
	c.layer.release(c)
	// From here on nothing writes to c, since it is closing and has no writer.
	if c.socket != nil {
		// Closing TLS writes an alert, and would wait 5 s for a peer that does not read.
		abort := time.AfterFunc(flushTimeout, func() { _ = c.tcp.Close() })
		_ = c.socket.Close()
		abort.Stop()
	}
	select {
	case <-c.layer.serving:
		if c.lost || len(c.queue) > 0 {
			c.layer.handler.Failed(c.flow)
		}
	default:
	}
}
