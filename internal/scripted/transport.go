package scripted

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

const ioTimeout = 10 * time.Second

// linger is how long a closed phone keeps its UDP port. A server retransmits for
// 32 seconds, and another phone that was given the port would judge those messages.
const linger = 40 * time.Second

// A flow is the way back to where a message came from.
type flow struct {
	transport string
	write     func(text string) error
}

// sockets is everything that a phone has open at one address.
type sockets struct {
	addr     string
	invalid  string // the made-up host of a WebSocket client (RFC 7118 section 5.2)
	udp      *net.UDPConn
	listener net.Listener
	conns    map[net.Conn]struct{}
	out      *flow
	dead     bool
}

func (s *sockets) close() {
	s.dead = true
	if s.udp != nil {
		_ = s.udp.SetDeadline(time.Now()) // ends its reader, and any write
		time.AfterFunc(linger, func() { _ = s.udp.Close() })
	}
	if s.listener != nil {
		_ = s.listener.Close()
	}
	for conn := range s.conns {
		_ = conn.Close()
	}
}

// Move gives the phone a new port and so a new Contact. The old sockets stay
// open and lose all that they get, like a path that has silently gone.
func (p *Phone) Move() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets.dead = true
	p.retired = append(p.retired, p.sockets)
	return p.listen()
}

// Disconnect closes the phone's connections. The next request opens a new one.
func (p *Phone) Disconnect() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.sockets.conns {
		_ = conn.Close()
	}
	clear(p.sockets.conns)
	p.sockets.out = nil
}

func (p *Phone) listen() error {
	s := &sockets{invalid: unique() + ".invalid", conns: map[net.Conn]struct{}{}}
	var err error
	// The port that TCP gets may be taken for UDP.
	for range 20 {
		if s.listener, err = net.Listen("tcp", net.JoinHostPort(p.cfg.IP, "0")); err != nil {
			return err
		}
		s.addr = s.listener.Addr().String()
		if p.cfg.Transport != "udp" {
			break
		}
		if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.listener.Addr().(*net.TCPAddr).AddrPort())); err == nil {
			break
		}
		_ = s.listener.Close()
	}
	if err != nil {
		return err
	}
	p.sockets = s
	if s.udp != nil {
		_ = s.udp.SetReadBuffer(8 << 20) // the system's cap still leaves a working socket
		p.readers.Go(func() { p.readPackets(s) })
	}
	switch secure := p.cfg.TLS != nil && len(p.cfg.TLS.Certificates) > 0; {
	case p.cfg.Transport == "tcp", p.cfg.Transport == "udp" && !p.cfg.UDPOnly:
		p.readers.Go(func() { p.accept(s, s.listener, "tcp") })
	case p.cfg.Transport == "tls" && secure:
		p.readers.Go(func() { p.accept(s, tls.NewListener(s.listener, p.cfg.TLS), "tls") })
	default:
		return s.listener.Close()
	}
	return nil
}

func (s *sockets) packetFlow(to *net.UDPAddr) *flow {
	return &flow{"udp", func(text string) error {
		_, err := s.udp.WriteToUDP([]byte(text), to)
		return err
	}}
}

func (p *Phone) readPackets(s *sockets) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := s.udp.ReadFromUDP(buffer)
		if err != nil {
			return
		}
		p.receive(s, s.packetFlow(from), string(buffer[:n]))
	}
}

func (p *Phone) accept(s *sockets, listener net.Listener, transport string) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		p.mu.Lock()
		if p.closed {
			_ = conn.Close()
		} else {
			p.serve(s, conn, bufio.NewReader(conn), transport)
		}
		p.mu.Unlock()
	}
}

// serve starts to read a connection, and returns the flow that writes to it.
func (p *Phone) serve(s *sockets, conn net.Conn, r *bufio.Reader, transport string) *flow {
	next := func() (string, error) { return wire.Frame(r) }
	write := func(text string) error {
		_, err := io.WriteString(conn, text)
		return err
	}
	if strings.HasPrefix(transport, "ws") {
		next = func() (string, error) { return p.readFrame(conn, r) }
		write = func(text string) error { return wsutil.WriteClientText(conn, []byte(text)) }
	}
	f := &flow{transport, func(text string) error {
		return errors.Join(conn.SetWriteDeadline(time.Now().Add(ioTimeout)), write(text))
	}}
	s.conns[conn] = struct{}{}
	p.readers.Go(func() {
		for text, err := next(); err == nil; text, err = next() {
			p.receive(s, f, text)
		}
		_ = conn.Close()
		p.mu.Lock()
		defer p.mu.Unlock()
		if _, open := s.conns[conn]; open {
			p.hangUps++
			delete(s.conns, conn)
		}
		if s.out == f {
			s.out = nil
		}
	})
	return f
}

// readFrame answers pings under the phone's lock, which every other write holds too.
func (p *Phone) readFrame(conn net.Conn, r io.Reader) (string, error) {
	for {
		messages, err := wsutil.ReadServerMessage(r, nil)
		if err != nil {
			return "", err
		}
		for _, m := range messages {
			if !m.OpCode.IsControl() {
				return string(m.Payload), nil
			}
			if err := locked(p, func() error {
				return errors.Join(conn.SetWriteDeadline(time.Now().Add(ioTimeout)), wsutil.HandleServerControlMessage(conn, m))
			}); err != nil {
				return "", err
			}
		}
	}
}

// outbound returns the flow to the server, and connects if there is none.
func (p *Phone) outbound() (*flow, error) {
	s := p.sockets
	switch {
	case p.closed:
		return nil, net.ErrClosed
	case s.out != nil:
	case s.udp != nil:
		to, err := net.ResolveUDPAddr("udp", p.cfg.Server)
		if err != nil {
			return nil, err
		}
		s.out = s.packetFlow(to)
	default:
		conn, r, err := p.dial()
		if err != nil {
			return nil, fmt.Errorf("%s cannot reach %s over %s: %w", p.cfg.Name, p.cfg.Server, p.cfg.Transport, err)
		}
		s.out = p.serve(s, conn, r, p.cfg.Transport)
	}
	return s.out, nil
}

func (p *Phone) dial() (conn net.Conn, r *bufio.Reader, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), ioTimeout)
	defer cancel()
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(p.cfg.IP)}}
	switch p.cfg.Transport {
	case "tcp":
		conn, err = dialer.DialContext(ctx, "tcp", p.cfg.Server)
	case "tls":
		conn, err = (&tls.Dialer{NetDialer: dialer, Config: p.cfg.TLS}).DialContext(ctx, "tcp", p.cfg.Server)
	case "ws", "wss":
		upgrade := ws.Dialer{Protocols: []string{"sip"}, NetDial: dialer.DialContext, TLSConfig: p.cfg.TLS}
		var agreed ws.Handshake
		if conn, r, agreed, err = upgrade.Dial(ctx, p.cfg.Transport+"://"+p.cfg.Server); err == nil && agreed.Protocol != "sip" {
			err = errors.Join(errors.New("the server did not agree to the sip subprotocol"), conn.Close())
		}
	default:
		err = errors.New("unknown transport")
	}
	if err == nil && r == nil {
		r = bufio.NewReader(conn)
	}
	return conn, r, err
}

// transmit sends on f, or to the server if f is nil or broken.
func (p *Phone) transmit(f *flow, text string, repeat bool) error {
	p.record(true, repeat, text)
	if f != nil && f.write(text) == nil {
		return nil
	}
	f, err := p.outbound()
	if err != nil {
		return err
	}
	return f.write(text)
}
