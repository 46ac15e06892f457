package monitoring

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/baton-sip/baton/tests/internal/peers"
)

// checkHEP holds the copies against what bob's phone sent and received.
func (o *observed) checkHEP(t *testing.T) {
	response := regexp.MustCompile(`response="([0-9a-f]{32,})"`)
	entries, answers := o.bob.Log(), 0
	for _, entry := range entries {
		want := copied{from: o.sip, to: o.bob.Addr(), payload: entry.Raw}
		if entry.Sent {
			want.from, want.to = want.to, want.from
		}
		if secret := response.FindStringSubmatch(entry.Raw); secret != nil {
			answers++
			if o.homer.has(func(c copied) bool { return strings.Contains(c.payload, secret[1]) }) {
				t.Errorf("Homer got a digest response:\n%s", entry.Raw)
			}
			continue
		}
		peers.Eventually(t, func() error {
			if !o.homer.has(func(c copied) bool { return c == want || (c.payload == want.payload && c.stream) }) {
				return fmt.Errorf("the collector has no copy from %s to %s of:\n%s", want.from, want.to, want.payload)
			}
			return nil
		})
	}
	if answers == 0 || len(entries) == answers {
		t.Errorf("of bob's %d messages, %d had credentials", len(entries), answers)
	}
}

// homer receives HEP version 3.
type homer struct {
	address string
	mu      sync.Mutex
	copies  []copied
}

type copied struct {
	from, to, payload string
	// stream marks TCP, on which the phone's port is not the one that it listens on.
	stream bool
}

func startHomer(t *testing.T) *homer {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	h := &homer{address: conn.LocalAddr().String()}
	var reader sync.WaitGroup
	reader.Go(func() {
		packet := make([]byte, 1<<16)
		for {
			n, _, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			c, err := parseHEP(packet[:n])
			if err != nil {
				t.Error(err)
			}
			h.mu.Lock()
			h.copies = append(h.copies, c)
			h.mu.Unlock()
		}
	})
	t.Cleanup(func() {
		_ = conn.Close()
		reader.Wait()
	})
	return h
}

func (h *homer) has(match func(copied) bool) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(h.copies, match)
}

func parseHEP(packet []byte) (copied, error) {
	const header, ipProtocol, source, destination, sourcePort, destinationPort, protocol, payload = 6, 2, 3, 4, 7, 8, 11, 15
	const tcp, sip = 6, 1
	be, bad := binary.BigEndian, fmt.Errorf("not SIP over IPv4 in HEP 3: %q", packet)
	if len(packet) < header || string(packet[:4]) != "HEP3" || int(be.Uint16(packet[4:])) != len(packet) {
		return copied{}, bad
	}
	chunks := map[uint16][]byte{}
	for rest := packet[header:]; len(rest) > 0; rest = rest[be.Uint16(rest[4:]):] {
		if len(rest) < header || be.Uint16(rest[4:]) < header || int(be.Uint16(rest[4:])) > len(rest) {
			return copied{}, bad
		}
		chunks[be.Uint16(rest[2:])] = rest[header:be.Uint16(rest[4:])]
	}
	if !bytes.Equal(chunks[protocol], []byte{sip}) || len(chunks[sourcePort]) != 2 || len(chunks[destinationPort]) != 2 {
		return copied{}, bad
	}
	address := func(ip, port uint16) string {
		addr, _ := netip.AddrFromSlice(chunks[ip])
		return netip.AddrPortFrom(addr, be.Uint16(chunks[port])).String()
	}
	return copied{
		from: address(source, sourcePort), to: address(destination, destinationPort),
		payload: string(chunks[payload]), stream: bytes.Equal(chunks[ipProtocol], []byte{tcp}),
	}, nil
}
