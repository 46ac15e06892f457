//go:build interop

package interop

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func TestSIPpCallsEachEndOnce(t *testing.T) {
	const calls, rate = 5000, 500
	b := start(t, "journal: {stall: 100ms}") // the default, which the stack would raise
	peers.StartSIPpServer(t, b.SIP)
	stats := peers.RunSIPp(t, b.SIP, calls, rate)
	t.Logf("%+v", stats)
	if stats.Successful != calls || stats.Failed != 0 {
		t.Errorf("want %d calls and none failed, got %+v", calls, stats)
	}

	js, err := jetstream.New(b.NATS())
	must(t, err)
	stream, err := js.Stream(peers.Context(t), schemas.StreamEvents)
	must(t, err)
	count := func(verb string) (n uint64) {
		info, err := stream.Info(peers.Context(t), jetstream.WithSubjectFilter("baton.events.call."+verb+".>"))
		must(t, err)
		for _, messages := range info.State.Subjects {
			n += messages
		}
		return n
	}
	peers.Eventually(t, func() error {
		var live struct{ Calls []schemas.Call }
		b.request("GET", "/v1/calls?state=answered", nil, &live)
		if started, ended := count("started"), count("ended"); started != calls || ended != calls || len(live.Calls) != 0 {
			return fmt.Errorf("want %d of each, got %d started and %d ended, with %d or more still up", calls, started, ended, len(live.Calls))
		}
		return nil
	})
}
