package transport

import (
	"encoding/binary"
	"net/netip"
)

// The little of RFC 8489 that a keep-alive needs (RFC 5626 section 8).
const (
	stunHeader           = 20
	stunCookie           = 0x2112A442
	stunBindingRequest   = 0x0001
	stunBindingSuccess   = 0x0101
	stunXORMappedAddress = 0x0020
)

func isSTUN(packet []byte) bool {
	return len(packet) >= stunHeader && packet[0] <= 1 && binary.BigEndian.Uint32(packet[4:]) == stunCookie
}

// answerSTUN tells the sender of a binding request its address, and returns nil for other STUN.
func answerSTUN(packet []byte, source netip.AddrPort) []byte {
	be := binary.BigEndian
	if be.Uint16(packet) != stunBindingRequest || int(be.Uint16(packet[2:])) != len(packet)-stunHeader {
		return nil
	}
	// The cookie and the transaction id are also the mask of the address.
	mask, ip := packet[4:stunHeader], source.Addr().AsSlice()
	family := uint16(2)
	if source.Addr().Is4() {
		family = 1
	}
	reply := be.AppendUint16(make([]byte, 0, 44), stunBindingSuccess)
	reply = append(be.AppendUint16(reply, uint16(8+len(ip))), mask...)
	reply = be.AppendUint16(be.AppendUint16(reply, stunXORMappedAddress), uint16(4+len(ip)))
	reply = be.AppendUint16(be.AppendUint16(reply, family), source.Port()^(stunCookie>>16))
	for i, b := range ip {
		reply = append(reply, b^mask[i])
	}
	return reply
}
