//go:build !linux

package rawsock

import "net"

func wrap(conn net.Conn) net.Conn { return conn }
