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

// BenchmarkHistory replays the log, searches and restarts, at two lengths of history.
func BenchmarkHistory(b *testing.B) {
	s, up := startUp(b)
	placed := 0
	for _, total := range []int{10_000, setting(b, "CALLS", 100_000)} {
		peers.RunSIPp(b, s.sip, total-placed, setting(b, "RATE", 1000))
		placed = total
		time.Sleep(linger)
		entries := streamState(b, s, schemas.StreamSIP).Msgs
		took := median(func() {
			if replay := stack.Spawn(b, "baton", "replay", "--nats", s.natsURL); replay.Wait() != 0 {
				b.Fatal(replay.Stderr)
			}
		})
		say("%d calls: %d entries replayed at %.0f a second", total, entries, float64(entries)/took.Seconds())
		for _, path := range []string{"/v1/calls", "/v1/calls?party=nobody", "/v1/calls?q=nothing", "/v1/transfers?stuck=true"} {
			say("GET %s took %.0f ms", path, ms(median(func() {
				_, err := get(up.HTTP + path)
				must(b, err)
			})))
		}
		restart := func() {
			up = stack.StartUp(b, s.data, "--sip", s.sip)
			s.natsURL = up.NATSURL
		}
		peers.RunSIPp(b, s.sip, 10, 10) // so that NATS dies with an index that is out of date
		up.Kill()
		say("baton up was ready %.2f s after kill -9", timed(restart).Seconds())
		up.Stop()
		restartDialogs(b, s.data)
		say("baton up was ready %.2f s after a clean stop", timed(restart).Seconds())
	}
}

// restartDialogs runs dialogs by itself on the folder of a baton up that has stopped.
func restartDialogs(b *testing.B, data string) {
	s := &system{sip: stack.FreeAddress(b), data: data}
	server := s.startNATS(b)
	dialogs := s.start(b, "dialogs")
	say("dialogs was ready %.2f s after kill -9", median(func() {
		dialogs.Kill()
		dialogs = s.start(b, "dialogs")
	}).Seconds())
	dialogs.Stop()
	server.Stop()
}
