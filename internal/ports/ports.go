// Package ports finds free ports for servers that take an address and not a socket.
package ports

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"syscall"
	"time"
)

// AnyLoopback asks for any free port on the loopback interface.
const AnyLoopback = "127.0.0.1:0"

// A claimed port is not yet bound, so it lies below 32768: from there up, the system
// could give it to any socket. The system's own choice, which is unique, only picks
// one. Linux chooses every second port, and with an odd span no two of them pick the same.
const (
	lowest = 10000
	span   = 15001
)

// Claim checks that address can be listened on, by each of the networks "tcp"
// and "udp" that is given, and returns it with a port 0 replaced by a free one.
func Claim(address string, networks ...string) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", fmt.Errorf("%q is not host:port", address)
	}
	if port != "0" {
		return address, try(address, networks)
	}
	for range 20 {
		var ticket int
		if ticket, err = reserve(address); err != nil {
			break
		}
		free := net.JoinHostPort(host, strconv.Itoa(lowest+ticket%span))
		if err = try(free, networks); err == nil {
			return free, nil
		}
	}
	return "", err
}

// Dialable returns where this machine reaches a listener: its own address, or loopback for a wildcard.
func Dialable(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return address
}

func try(address string, networks []string) error {
	for _, network := range networks {
		var socket interface{ Close() error }
		var err error
		if network == "udp" {
			socket, err = net.ListenPacket(network, address)
		} else {
			socket, err = net.Listen(network, address)
		}
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("%s %s: %w", network, address, syscall.EADDRINUSE)
		} else if err != nil {
			return err
		}
		_ = socket.Close()
	}
	return nil
}

// reserve has the system choose a port, and leaves a connection to it in
// TIME_WAIT. Until that expires, Linux chooses it for nobody else.
func reserve(address string) (int, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return 0, err
	}
	defer func() { _ = listener.Close() }()
	const patience = 5 * time.Second
	if client, err := net.DialTimeout("tcp", Dialable(listener.Addr().String()), patience); err == nil {
		_ = listener.(*net.TCPListener).SetDeadline(time.Now().Add(patience))
		if server, err := listener.Accept(); err == nil {
			_ = server.Close()
		}
		_ = client.Close()
	}
	return listener.Addr().(*net.TCPAddr).Port, nil
}
