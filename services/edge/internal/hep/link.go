package hep

import (
	"log/slog"
	"net"
	"time"
)

const (
	lookUpEvery   = 30 * time.Second
	lookUpTimeout = time.Second
)

// link is a socket that follows the collector's name.
type link struct {
	addr     string
	conn     net.Conn
	lookedUp time.Time
}

// write sends a packet to where the collector was last found, or drops it.
func (l *link) write(packet []byte, now time.Time) {
	if now.Sub(l.lookedUp) >= lookUpEvery {
		l.lookedUp = now
		if conn, err := net.DialTimeout("udp", l.addr, lookUpTimeout); err != nil {
			slog.Warn("cannot find the HEP collector: check sip.hep", "error", err)
		} else {
			l.close()
			l.conn = conn
		}
	}
	if l.conn != nil {
		_, _ = l.conn.Write(packet) // a collector that is down must not trouble the edge
	}
}

func (l *link) close() {
	if l.conn != nil {
		_ = l.conn.Close()
	}
}
