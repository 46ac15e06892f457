//go:build bench

package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func streamState(b *testing.B, s *system, name string) jetstream.StreamState {
	js, err := jetstream.New(s.connect(b))
	must(b, err)
	stream, err := js.Stream(peers.Context(b), name)
	must(b, err)
	return stream.CachedInfo().State
}

func stored(b *testing.B, s *system, calls float64) string {
	return fmt.Sprintf("%.1f KB in the log and %.1f KB of events",
		float64(streamState(b, s, schemas.StreamSIP).Bytes)/calls/1000, float64(streamState(b, s, schemas.StreamEvents).Bytes)/calls/1000)
}

// BenchmarkHistory replays the log, restarts, and searches, at two lengths of history.
func BenchmarkHistory(b *testing.B) {
	s, up := startUp(b)
	placed := 0
	for _, total := range []int{10_000, setting(b, "CALLS", 100_000)} {
		peers.RunSIPp(b, s.sip, total-placed, setting(b, "RATE", 1000))
		placed = total
		time.Sleep(linger)
		entries := streamState(b, s, schemas.StreamSIP).Msgs
		start := time.Now()
		if replay := stack.Spawn(b, "baton", "replay", "--nats", s.natsURL); replay.Wait() != 0 {
			b.Fatal(replay.Stderr)
		}
		say("%d calls: %d entries replayed at %.0f a second", total, entries, float64(entries)/time.Since(start).Seconds())
		for _, path := range []string{"/v1/calls", "/v1/calls?party=nobody", "/v1/calls?q=nothing", "/v1/transfers?stuck=true"} {
			start = time.Now()
			_, err := get(up.HTTP + path)
			must(b, err)
			say("GET %s took %.0f ms", path, ms(time.Since(start)))
		}
		up.Kill()
		start = time.Now()
		up = stack.StartUp(b, s.data, "--sip", s.sip)
		s.natsURL = up.NATSURL
		say("baton up was ready %.1f s after kill -9", time.Since(start).Seconds())
	}
}
