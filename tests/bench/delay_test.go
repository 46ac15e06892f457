//go:build bench

package bench

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"regexp"
	"sync"
	"sync/atomic"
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
	const background, timed, seconds = 180, 20, 40
	s, _ := startUp(b)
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
		pace(timed*(seconds-2), timed, func(i int) {
			if i%4 == 0 {
				defer func() { time.Sleep(time.Second / timed * 4 / 5); p.hangUp(1000) }()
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

// BenchmarkWatchers keeps ten users busy, while the other watchers wait on users who are idle.
func BenchmarkWatchers(b *testing.B) {
	for _, watchers := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(watchers), func(b *testing.B) {
			const users = 10
			s, _ := startUp(b)
			var notifies atomic.Int64
			sockets := make([]*socket, 50)
			for i := range sockets {
				sockets[i] = listen(b, s, fmt.Sprint("watcher", i), func(k *socket, m *wire.Message) {
					if m.Method == "NOTIFY" {
						notifies.Add(1)
						k.respond(m, 200, "")
					}
				})
			}
			// Each busy user has 100 watchers at either size, so a NOTIFY's cost can differ only by the number of all.
			pace(watchers, 300, func(i int) { subscribe(sockets[i%len(sockets)], fmt.Sprint("user", i/100)) })
			time.Sleep(linger)
			subscribed, before := notifies.Swap(0), s.cpu(b)
			probes := make([]*probe, users)
			for i := range probes {
				probes[i] = (&probe{stay: true}).open(b, s, fmt.Sprint("user", i))
			}
			pace(60, 3, func(i int) {
				probes[(i+users/2)%users].hangUp(1000)
				probes[i%users].call()
			})
			time.Sleep(5 * time.Second)
			say("%d watchers (%d first NOTIFYs): %.2f ms of CPU for each of %d NOTIFYs", watchers, subscribed, ms(s.cpu(b)-before)/float64(notifies.Load()), notifies.Load())
		})
	}
}
