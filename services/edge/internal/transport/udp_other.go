//go:build !linux

package transport

import (
	"net"
	"net/netip"
)

// packetSocket relies here on its large buffer to send without waiting.
type packetSocket struct{ *net.UDPConn }

func newPacketSocket(socket *net.UDPConn) (*packetSocket, error) { return &packetSocket{socket}, nil }

func (s *packetSocket) receive(buf []byte) (int, netip.AddrPort, error) {
	return s.ReadFromUDPAddrPort(buf)
}

func (s *packetSocket) send(packet []byte, to netip.AddrPort) error {
	_, err := s.WriteToUDPAddrPort(packet, to)
	return err
}
