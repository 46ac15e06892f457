// Package capture writes logged SIP messages as a pcap file.
//
// The log holds messages, not packets, so each becomes one UDP datagram between
// its real addresses whatever its transport. That way tools also read what was
// sent over TLS or WebSocket.
package capture

import (
	"bytes"
	"net"
	"net/netip"
	"strconv"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/internal/siplog"
)

// mostPayload is what fits in a datagram. A longer message loses its last few bytes.
const mostPayload = 65507

// File returns a capture of the SIP messages among entries.
func File(entries []ladder.Placed) ([]byte, error) {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := w.WriteFileHeader(1<<18, layers.LinkTypeEthernet); err != nil {
		return nil, err
	}
	for i := range entries {
		e := &entries[i]
		if !e.IsSIP() {
			continue
		}
		to, from := ends(e.Flow)
		if e.Type == siplog.Sent {
			from, to = to, from
		}
		frame, err := datagram(from, to, e.Data[:min(len(e.Data), mostPayload)])
		if err != nil {
			return nil, err
		}
		if err := w.WritePacket(gopacket.CaptureInfo{Timestamp: e.Time, CaptureLength: len(frame), Length: len(frame)}, frame); err != nil {
			return nil, err
		}
	}
	return file.Bytes(), nil
}

// ends returns two addresses of one family. A listener that is advertised by name gets the unspecified address.
func ends(f flow.Flow) (local, remote netip.AddrPort) {
	far, blank := f.Remote.Addr().Unmap(), netip.IPv4Unspecified()
	if far.Is6() {
		blank = netip.IPv6Unspecified()
	} else if !far.IsValid() {
		far = blank
	}
	host, portText, _ := net.SplitHostPort(f.Local)
	near, err := netip.ParseAddr(host)
	if err != nil || near.Is4() != far.Is4() {
		near = blank
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		port = 5060
	}
	return netip.AddrPortFrom(near, uint16(port)), netip.AddrPortFrom(far, f.Remote.Port())
}

func datagram(from, to netip.AddrPort, payload []byte) ([]byte, error) {
	ethernet := &layers.Ethernet{SrcMAC: make(net.HardwareAddr, 6), DstMAC: make(net.HardwareAddr, 6), EthernetType: layers.EthernetTypeIPv4}
	source, destination := from.Addr().AsSlice(), to.Addr().AsSlice()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	if from.Addr().Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	frame := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp, gopacket.Payload(payload))
	return frame.Bytes(), err
}
