//go:build !linux

package transport

// Congested is always false here, since only Linux says how much waits in a socket.
func (l *Layer) Congested() bool { return false }
