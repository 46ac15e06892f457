package transport

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Congested reports whether datagrams are arriving faster than they are read.
func (l *Layer) Congested() bool {
	// About a thousand messages: short of T1, after which peers would add retransmissions.
	const most = 2 << 20
	congested := false
	for _, ln := range l.listeners {
		if ln.packets == nil {
			continue
		}
		_ = ln.packets.raw.Control(func(fd uintptr) { // a closed socket is not congested
			var memory [unix.SK_MEMINFO_VARS]uint32
			size := uint32(unsafe.Sizeof(memory))
			_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&memory)), uintptr(unsafe.Pointer(&size)), 0)
			congested = congested || (errno == 0 && memory[unix.SK_MEMINFO_RMEM_ALLOC] > min(most, memory[unix.SK_MEMINFO_RCVBUF]/2))
		})
	}
	return congested
}
