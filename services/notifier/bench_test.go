package notifier_test

import (
	"fmt"
	"testing"

	"github.com/baton-sip/baton/schemas"
)

// BenchmarkNotify times the way from a call event to its answered NOTIFY, with NATS in the same process.
func BenchmarkNotify(b *testing.B) {
	for _, n := range []int{1000, 10000} {
		b.Run(fmt.Sprint("watchers=", n), func(b *testing.B) {
			w := newWorld(b)
			w.start("a")
			watchers := make([]*watcher, n)
			for i := range watchers {
				watchers[i] = w.watch(fmt.Sprint("w", i), fmt.Sprint("u", i))
				watchers[i].next()
			}
			for i := 0; b.Loop(); i++ {
				state := []schemas.LegState{schemas.LegConfirmed, schemas.LegTerminated}[i%2]
				w.change(fmt.Sprint("c", i/2), leg("d", fmt.Sprint("u", i/2%n), state))
				watchers[i/2%n].next()
			}
		})
	}
}
