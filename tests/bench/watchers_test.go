//go:build bench

package bench

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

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
