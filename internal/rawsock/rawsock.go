// Package rawsock reads and writes TCP connections without telling the scheduler, on Linux.
//
// An ordinary system call wakes the runtime's monitor thread, in case it blocks. One on a
// non-blocking socket never does, and an edge that sleeps between messages would spend
// a seventh of its time on those wake-ups.
package rawsock

import "net"

// Dialer makes such connections.
type Dialer struct{ net.Dialer }

// Dial returns a connection that behaves like any other.
func (d *Dialer) Dial(network, address string) (net.Conn, error) {
	conn, err := d.Dialer.Dial(network, address)
	if err != nil {
		return nil, err
	}
	return wrap(conn), nil
}
