package ports

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"
)

func TestAClaimedPortGoesToNobodyElse(t *testing.T) {
	claimed := map[string]bool{}
	for range 200 {
		address, err := Claim(AnyLoopback, "udp", "tcp")
		if err != nil || claimed[address] {
			t.Fatalf("%q, after %d others: %v", address, len(claimed), err)
		}
		if claimed[address] = true; netip.MustParseAddrPort(address).Port() >= 32768 {
			t.Fatalf("the system may give %s to any socket", address)
		}
	}
}

func TestAPortInUseIsRefused(t *testing.T) {
	address, err := Claim(AnyLoopback, "udp", "tcp")
	if err != nil {
		t.Fatal(err)
	}
	socket, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	if _, err := Claim(address, "tcp", "udp"); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("got %v, want an address in use", err)
	}
}
