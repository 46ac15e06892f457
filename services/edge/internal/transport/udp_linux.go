package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// packetSocket sends without ever waiting. The net package would park the caller on a full
// socket buffer, and with it every call of the edge. The system calls are raw for the
// reason that package rawsock gives.
type packetSocket struct {
	*net.UDPConn
	raw   syscall.RawConn
	inet6 bool
	// zones holds the names of the interfaces that link-local datagrams came in by.
	zones map[uint32]string

	in datagram
	// mu guards out.
	mu  sync.Mutex
	out datagram
}

// datagram holds the arguments and results of call, which is made once so that it allocates nothing.
type datagram struct {
	call func(fd uintptr) (done bool)
	data []byte
	// peer has room for either family, and the port is in the same place in both.
	peer     unix.RawSockaddrInet6
	peerSize uint32
	n        uintptr
	errno    syscall.Errno
}

func (d *datagram) peer4() *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&d.peer))
}

func (d *datagram) port() []byte { return (*[2]byte)(unsafe.Pointer(&d.peer.Port))[:] }

func newPacketSocket(socket *net.UDPConn) (*packetSocket, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	s := &packetSocket{UDPConn: socket, raw: raw, inet6: socket.LocalAddr().(*net.UDPAddr).IP.To4() == nil, zones: map[uint32]string{}}
	in, out := &s.in, &s.out
	in.call = func(fd uintptr) bool {
		in.peerSize = unix.SizeofSockaddrInet6
		in.n, _, in.errno = unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(in.data))), uintptr(len(in.data)),
			0, uintptr(unsafe.Pointer(&in.peer)), uintptr(unsafe.Pointer(&in.peerSize)))
		return in.errno != unix.EAGAIN
	}
	out.call = func(fd uintptr) bool {
		_, _, out.errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(out.data))), uintptr(len(out.data)),
			0, uintptr(unsafe.Pointer(&out.peer)), uintptr(out.peerSize))
		return true
	}
	return s, nil
}

// receive waits for a datagram. Only one goroutine may call it.
func (s *packetSocket) receive(buf []byte) (int, netip.AddrPort, error) {
	in := &s.in
	in.data = buf
	if err := s.raw.Read(in.call); err != nil {
		return 0, netip.AddrPort{}, err
	} else if in.errno != 0 {
		return 0, netip.AddrPort{}, in.errno
	}
	addr := netip.AddrFrom4(in.peer4().Addr)
	if in.peer.Family == unix.AF_INET6 {
		addr = netip.AddrFrom16(in.peer.Addr).WithZone(s.zone(in.peer.Scope_id))
	}
	return int(in.n), netip.AddrPortFrom(addr, binary.BigEndian.Uint16(in.port())), nil
}

func (s *packetSocket) zone(index uint32) string {
	if index != 0 && s.zones[index] == "" {
		if link, err := net.InterfaceByIndex(int(index)); err == nil {
			s.zones[index] = link.Name
		}
	}
	return s.zones[index]
}

func (s *packetSocket) send(packet []byte, to netip.AddrPort) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	out := &s.out
	switch addr := to.Addr(); {
	case s.inet6:
		out.peer, out.peerSize = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.As16()}, unix.SizeofSockaddrInet6
		if addr.Zone() != "" {
			link, err := net.InterfaceByName(addr.Zone())
			if err != nil {
				return err
			}
			out.peer.Scope_id = uint32(link.Index)
		}
	case addr.Is4():
		*out.peer4(), out.peerSize = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: addr.As4()}, unix.SizeofSockaddrInet4
	default:
		return unix.EAFNOSUPPORT
	}
	binary.BigEndian.PutUint16(out.port(), to.Port())
	out.data = packet
	err := s.raw.Write(out.call)
	out.data = nil
	switch {
	case err != nil:
		return ErrClosed
	case out.errno == 0:
		return nil
	case out.errno == unix.EAGAIN:
		return ErrCongested
	}
	return out.errno
}
