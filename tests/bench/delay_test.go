//go:build bench

package bench

import (
	"crypto/rand"
	"encoding/json"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func subscribe(k *socket, user string) {
	k.request("SUBSCRIBE", k.uri(user), "<"+k.uri(user)+">", rand.Text(), 1, "", "Event: dialog", "Expires: 3600")
}

var confirmed = regexp.MustCompile(`call-id="(\w+)"[^>]*>\s*<state[^>]*>confirmed`)

// BenchmarkDelay times a tenth of 200 calls a second. SIPp places the rest.
func BenchmarkDelay(b *testing.B) {
	b.Run("up", func(b *testing.B) { s, _ := startUp(b); delays(b, s) })
	b.Run("apart", func(b *testing.B) { delays(b, startApart(b, "edge", "dialogs", "notifier")) })
}

func delays(b *testing.B, s *system) {
	const background, probed, seconds = 180, 20, 40
	var event, notify stopwatch
	p := (&probe{stay: true, answering: func(id string) {
		event.start(id)
		notify.start(id)
	}}).open(b, s, "callee")
	_, err := s.connect(b).Subscribe("baton.events.call.answered.*", func(msg *nats.Msg) {
		var e struct{ Data schemas.Call }
		if json.Unmarshal(msg.Data, &e) == nil {
			event.stop(e.Data.CallID)
		}
	})
	must(b, err)
	subscribe(listen(b, s, "watcher", func(k *socket, m *wire.Message) {
		if m.Method != "NOTIFY" {
			return
		}
		for _, match := range confirmed.FindAllStringSubmatch(m.Body, -1) {
			notify.stop(match[1])
		}
		k.respond(m, 200, "")
	}), "callee")
	var probing sync.WaitGroup
	probing.Go(func() {
		time.Sleep(time.Second)
		pace(probed*(seconds-2), probed, func(i int) {
			if i%4 == 0 {
				defer func() { time.Sleep(time.Second / probed * 4 / 5); p.hangUp(1000) }()
			}
			p.call()
		})
	})
	stats := peers.RunSIPp(b, s.sip, background*seconds, background)
	probing.Wait()
	say("SIPp: %+v", stats)
	say("through the edge:       %v", &p.delay)
	say("200 OK to its event:    %v", &event)
	say("200 OK to its NOTIFY:   %v", &notify)
}
