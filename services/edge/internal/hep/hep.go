// Package hep copies SIP messages to a Homer collector, as HEP version 3 over UDP.
package hep

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/siplog"
)

// The generic chunk types that Baton writes.
const (
	chunkFamily       = 1
	chunkIPProtocol   = 2
	chunkSource4      = 3
	chunkDestination4 = 4
	chunkSource6      = 5
	chunkDestination6 = 6
	chunkSourcePort   = 7
	chunkDestPort     = 8
	chunkSeconds      = 9
	chunkMicroseconds = 10
	chunkProtocol     = 11
	chunkAgent        = 12
	chunkPayload      = 15
	chunkNodeName     = 19
)

const (
	chunkHeader = 6
	// largest is what one UDP datagram holds. A longer message is cut.
	largest   = 65507
	queueSize = 4096
)

// Exporter sends copies on a best-effort basis: the log is the record.
type Exporter struct {
	addr       string
	queue      chan siplog.Entry
	stop, done chan struct{}
	once       sync.Once
}

// Dial starts an exporter for the collector at host:port. The name is looked up
// later, and again now and then, so a collector that is missing or moves stops no call.
func Dial(addr string) (*Exporter, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, fmt.Errorf("HEP collector %s: %w", addr, err)
	}
	e := &Exporter{addr: addr, queue: make(chan siplog.Entry, queueSize), stop: make(chan struct{}), done: make(chan struct{})}
	go e.run()
	return e, nil
}

// Send queues a copy of a SIP message, or drops it if the queue is full. It
// ignores other entries. entry.Data must not change afterwards.
func (e *Exporter) Send(entry siplog.Entry) {
	if !entry.IsSIP() {
		return
	}
	select {
	case e.queue <- entry:
	default:
	}
}

// Close sends what is queued and stops.
func (e *Exporter) Close() {
	e.once.Do(func() { close(e.stop) })
	<-e.done
}

func (e *Exporter) run() {
	defer close(e.done)
	collector := link{addr: e.addr}
	defer collector.close()
	var packet []byte
	write := func(entry siplog.Entry) {
		packet = encode(packet[:0], &entry)
		collector.write(packet, time.Now())
	}
	for {
		select {
		case entry := <-e.queue:
			write(entry)
		case <-e.stop:
			for range len(e.queue) {
				write(<-e.queue)
			}
			return
		}
	}
}

func encode(b []byte, entry *siplog.Entry) []byte {
	const inet, inet6, tcp, udp, sip = 2, 10, 6, 17, 1
	be := binary.BigEndian
	chunk := func(kind uint16, value ...byte) {
		b = append(be.AppendUint16(be.AppendUint16(append(b, 0, 0), kind), uint16(chunkHeader+len(value))), value...)
	}
	source, destination := entry.Flow.Remote, localOf(entry)
	if entry.Type == siplog.Sent {
		source, destination = destination, source
	}
	b = append(b, "HEP3\x00\x00"...)
	if source.Addr().Is4() {
		chunk(chunkFamily, inet)
		chunk(chunkSource4, source.Addr().AsSlice()...)
		chunk(chunkDestination4, destination.Addr().AsSlice()...)
	} else {
		from, to := source.Addr().As16(), destination.Addr().As16()
		chunk(chunkFamily, inet6)
		chunk(chunkSource6, from[:]...)
		chunk(chunkDestination6, to[:]...)
	}
	if entry.Flow.Transport.Reliable() {
		chunk(chunkIPProtocol, tcp)
	} else {
		chunk(chunkIPProtocol, udp)
	}
	var number [4]byte
	chunk(chunkSourcePort, be.AppendUint16(number[:0], source.Port())...)
	chunk(chunkDestPort, be.AppendUint16(number[:0], destination.Port())...)
	chunk(chunkSeconds, be.AppendUint32(number[:0], uint32(entry.Time.Unix()))...)
	chunk(chunkMicroseconds, be.AppendUint32(number[:0], uint32(entry.Time.Nanosecond()/1000))...)
	chunk(chunkProtocol, sip)
	chunk(chunkAgent, 0, 0, 0, 0)
	chunk(chunkNodeName, []byte(entry.Flow.Edge[:min(len(entry.Flow.Edge), 255)])...)
	chunk(chunkPayload, entry.Data[:min(len(entry.Data), largest-len(b)-chunkHeader)]...)
	be.PutUint16(b[4:], uint16(len(b)))
	return b
}

// localOf stands the unspecified address in for a listener that is advertised by name.
func localOf(entry *siplog.Entry) netip.AddrPort {
	host, digits, _ := net.SplitHostPort(entry.Flow.Local)
	port, _ := strconv.ParseUint(digits, 10, 16)
	addr, err := netip.ParseAddr(host)
	if is4 := entry.Flow.Remote.Addr().Is4(); err != nil || addr.Is4() != is4 {
		if addr = netip.IPv6Unspecified(); is4 {
			addr = netip.IPv4Unspecified()
		}
	}
	return netip.AddrPortFrom(addr, uint16(port))
}
