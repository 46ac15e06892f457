//go:build bench

package bench

import (
	_ "embed"
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"github.com/baton-sip/baton/tests/internal/peers"
)

//go:embed kamailio.cfg
var kamailioConfig string

// startKamailio runs the peer, and counts the HEP packets that it sends.
func startKamailio(b *testing.B, workers int) (*system, *atomic.Int64) {
	sink, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(b, err)
	must(b, sink.SetReadBuffer(4<<20))
	copies, done := &atomic.Int64{}, make(chan struct{})
	go func() {
		defer close(done)
		for packet := make([]byte, 1<<16); ; copies.Add(1) {
			if _, err := sink.Read(packet); err != nil {
				return
			}
		}
	}()
	b.Cleanup(func() {
		must(b, sink.Close())
		<-done
	})
	k := peers.StartKamailio(b, peers.KamailioOptions{
		Config: kamailioConfig, Args: []string{"-A", fmt.Sprintf(`HEP_SINK="sip:%s"`, sink.LocalAddr()), "-A", fmt.Sprint("WORKERS=", workers)},
	})
	peers.StartSIPpServer(b, k.Addr)
	return &system{sip: k.Addr, pids: k.Pids()}, copies
}
