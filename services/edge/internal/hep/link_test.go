package hep

import (
	"net"
	"testing"
	"time"
)

func TestACollectorThatWasMissingIsFoundLater(t *testing.T) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = collector.Close() }()
	// The resolver refuses this name without asking anyone.
	l, now := link{addr: "no..name:9060"}, time.Now()
	defer l.close()
	l.write([]byte("lost"), now)
	l.addr = collector.LocalAddr().String()
	l.write([]byte("too soon"), now.Add(time.Second))
	l.write([]byte("found"), now.Add(lookUpEvery))

	_ = collector.SetReadDeadline(time.Now().Add(time.Minute))
	packet := make([]byte, 64)
	if n, _, err := collector.ReadFrom(packet); err != nil || string(packet[:n]) != "found" {
		t.Errorf("the collector got %q (%v)", packet[:n], err)
	}
}
