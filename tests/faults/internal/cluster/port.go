package cluster

import (
	"net"
	"syscall"
)

// port is a loopback UDP socket whose TCP twin is taken too, and refuses connections.
// An edge tries TCP for a large request, and must not meet a stranger there.
type port struct {
	*net.UDPConn
	tcp int
}

func openPort() (p *port, err error) {
	for range 20 {
		p = &port{}
		if p.UDPConn, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			return nil, err
		}
		syscall.ForkLock.RLock()
		if p.tcp, err = syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0); err == nil {
			syscall.CloseOnExec(p.tcp)
		}
		syscall.ForkLock.RUnlock()
		if err == nil {
			err = syscall.Bind(p.tcp, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: p.LocalAddr().(*net.UDPAddr).Port})
		}
		if err == nil {
			return p, nil
		}
		p.close()
	}
	return nil, err
}

func (p *port) close() { _, _ = p.Close(), syscall.Close(p.tcp) }
