// Package ports finds free ports for servers that take an address and not a socket.
package ports

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"
)

// AnyLoopback asks for any free port on the loopback interface.
const AnyLoopback = "127.0.0.1:0"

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
	// A port that is free for TCP may be taken for UDP.
	for range 20 {
		if port, err = reserve(address); err != nil {
			break
		}
		if err = try(net.JoinHostPort(host, port), networks); err == nil {
			return net.JoinHostPort(host, port), nil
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

// reserve picks a port and leaves a connection to it in TIME_WAIT. Until that
// expires Linux gives the port to nobody who asks for any, but still to one who names it.
func reserve(address string) (string, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", err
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
	_, port, err := net.SplitHostPort(listener.Addr().String())
	return port, err
}
