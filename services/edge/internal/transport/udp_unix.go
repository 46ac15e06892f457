//go:build unix

package transport

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// packetSocket sends without ever waiting. The net package would park the
// caller on a full socket buffer, and with it every call of the edge.
type packetSocket struct {
	*net.UDPConn
	raw   syscall.RawConn
	inet6 bool
	// write is made once and works on the fields below, so that a send allocates nothing.
	write func(fd uintptr) bool

	mu     sync.Mutex
	packet []byte
	to     syscall.Sockaddr
	to4    syscall.SockaddrInet4
	to6    syscall.SockaddrInet6
	err    error
}

func newPacketSocket(socket *net.UDPConn) (*packetSocket, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	s := &packetSocket{UDPConn: socket, raw: raw, inet6: socket.LocalAddr().(*net.UDPAddr).IP.To4() == nil}
	s.write = func(fd uintptr) bool {
		s.err = syscall.Sendto(int(fd), s.packet, 0, s.to)
		return true
	}
	return s, nil
}

func (s *packetSocket) send(packet []byte, to netip.AddrPort) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch addr := to.Addr(); {
	case s.inet6:
		s.to6 = syscall.SockaddrInet6{Addr: addr.As16(), Port: int(to.Port())}
		if addr.Zone() != "" {
			link, err := net.InterfaceByName(addr.Zone())
			if err != nil {
				return err
			}
			s.to6.ZoneId = uint32(link.Index)
		}
		s.to = &s.to6
	case addr.Is4():
		s.to4 = syscall.SockaddrInet4{Addr: addr.As4(), Port: int(to.Port())}
		s.to = &s.to4
	default:
		return syscall.EAFNOSUPPORT
	}
	s.packet = packet
	err := s.raw.Write(s.write)
	s.packet = nil
	switch {
	case err != nil:
		return ErrClosed
	case s.err == nil:
		return nil
	case errors.Is(s.err, syscall.EAGAIN):
		return ErrCongested
	}
	return s.err
}
