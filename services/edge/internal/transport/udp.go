package transport

import (
	"bytes"
	"errors"
	"net"
)

// packetBuffer rides out a pause of the reader. The kernel may grant less.
const packetBuffer = 8 << 20

func listenPackets(network string, addr *net.UDPAddr) (*packetSocket, error) {
	socket, err := net.ListenUDP(network, addr)
	if err != nil {
		return nil, err
	}
	// Linux caps a size that is too large, and the BSDs refuse it.
	for size := packetBuffer; size > 64<<10; size /= 2 {
		if socket.SetReadBuffer(size) == nil && socket.SetWriteBuffer(size) == nil {
			break
		}
	}
	return newPacketSocket(socket)
}

func (l *Layer) readPackets(ln *listener) {
	buf := make([]byte, 64<<10)
	for {
		n, source, err := ln.packets.receive(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			l.log.Debug("reading a SIP datagram", "listener", ln.bound, "error", err)
			l.pause()
			continue
		}
		packet, from := buf[:n], ln.flow(unmap(source))
		switch {
		case isKeepAlive(packet):
		case isSTUN(packet):
			if reply := answerSTUN(packet, from.Remote); reply != nil {
				_ = ln.packets.send(reply, from.Remote) // the peer repeats its request
			}
		case n > l.limits.MessageBytes:
			l.handler.Oversized(headOf(packet), from)
		default:
			l.handler.Received(bytes.Clone(packet), from, nil)
		}
	}
}

// isKeepAlive also knows the NULs and spaces that older phones send.
func isKeepAlive(packet []byte) bool {
	for _, c := range packet {
		if c != '\r' && c != '\n' && c != 0 && c != ' ' {
			return false
		}
	}
	return true
}

func headOf(message []byte) []byte { return bytes.Clone(message[:min(len(message), headBytes)]) }
