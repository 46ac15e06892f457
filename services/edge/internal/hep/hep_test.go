package hep

import (
	"encoding/binary"
	"maps"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
)

func chunksOf(t *testing.T, packet []byte) map[uint16]string {
	t.Helper()
	if string(packet[:4]) != "HEP3" || int(binary.BigEndian.Uint16(packet[4:])) != len(packet) {
		t.Fatalf("header % x of %d bytes", packet[:6], len(packet))
	}
	chunks := map[uint16]string{}
	for rest := packet[6:]; len(rest) > 0; {
		size := binary.BigEndian.Uint16(rest[4:])
		chunks[binary.BigEndian.Uint16(rest[2:])], rest = string(rest[6:size]), rest[size:]
	}
	return chunks
}

func TestExport(t *testing.T) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = collector.Close() }()
	e, err := Dial(collector.LocalAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	at := time.Unix(0x01020304, 5000)
	e.Send(siplog.Entry{Type: siplog.Tick})
	e.Send(siplog.Entry{Type: siplog.Received, Time: at, Data: []byte("INVITE"), Flow: flow.Flow{
		Edge: "e", Transport: flow.UDP, Local: "192.0.2.1:5060", Remote: netip.MustParseAddrPort("192.0.2.9:258"),
	}})
	e.Send(siplog.Entry{Type: siplog.Sent, Time: at, Data: []byte("BYE"), Flow: flow.Flow{
		Edge: "e", Transport: flow.TLS, Local: "sip.example.com:5061", Remote: netip.MustParseAddrPort("[2001:db8::9]:258"),
	}})
	e.Close()
	e.Send(siplog.Entry{Type: siplog.Sent}) // harmless after Close

	for _, want := range []map[uint16]string{
		{1: "\x02", 2: "\x11", 3: "\xc0\x00\x02\x09", 4: "\xc0\x00\x02\x01", 7: "\x01\x02", 8: "\x13\xc4", 15: "INVITE"},
		{1: "\x0a", 2: "\x06", 5: string(net.IPv6zero), 6: string(net.ParseIP("2001:db8::9")), 7: "\x13\xc5", 8: "\x01\x02", 15: "BYE"},
	} {
		maps.Copy(want, map[uint16]string{9: "\x01\x02\x03\x04", 10: "\x00\x00\x00\x05", 11: "\x01", 12: "\x00\x00\x00\x00", 19: "e"})
		packet := make([]byte, 2000)
		_ = collector.SetDeadline(time.Now().Add(30 * time.Second))
		n, _, err := collector.ReadFrom(packet)
		if err != nil {
			t.Fatal(err)
		}
		if got := chunksOf(t, packet[:n]); !maps.Equal(got, want) {
			t.Errorf("chunks %#v\nwant %#v", got, want)
		}
	}
}

func TestALongMessageIsCutToOneDatagram(t *testing.T) {
	packet := encode(nil, &siplog.Entry{Type: siplog.Sent, Data: make([]byte, 70000)})
	if len(packet) != largest || len(chunksOf(t, packet)[chunkPayload]) < 65000 {
		t.Errorf("%d bytes", len(packet))
	}
}
