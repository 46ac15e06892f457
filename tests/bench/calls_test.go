//go:build bench

package bench

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/baton-sip/baton/tests/internal/peers"
)

// BenchmarkCPU loads each system in turn. Its CPU time is read only after the last
// call's timers have run out, which overlaps the next system's load.
func BenchmarkCPU(b *testing.B) {
	const rate = 500
	seconds, runs := setting(b, "SECONDS_EACH", 30), setting(b, "RUNS", 3)
	var copies *atomic.Int64
	up, _ := startUp(b)
	edge := startApart(b, "edge")
	names, systems := []string{"kamailio", "edge", "up"}, []*system{nil, edge, up}
	perCall, failed := make([][]time.Duration, len(systems)), make([]int, len(systems))
	tails := make([]sync.WaitGroup, len(systems))
	for range runs {
		// SIPp's BYE has no Route, so Kamailio's dialogs would pile up and slow its later runs.
		systems[0], copies = startKamailio(b, 2)
		for i, s := range systems {
			tails[i].Wait()
			before := s.cpu(b)
			tails[i].Go(func() { s.profile(b, "cpu-"+names[i], time.Duration(seconds)*time.Second) })
			failed[i] += peers.RunSIPp(b, s.sip, rate*seconds, rate).Failed
			tails[i].Go(func() {
				time.Sleep(linger)
				perCall[i] = append(perCall[i], (s.cpu(b)-before)/time.Duration(rate*seconds))
			})
		}
	}
	calls := float64(rate * seconds * runs)
	for i, name := range names {
		tails[i].Wait()
		middle := quantile(perCall[i], 0.5)
		say("%-8s %.2f ms of CPU per call, %.2f times Kamailio's; runs %v; %d calls failed", name, ms(middle), float64(middle)/float64(quantile(perCall[0], 0.5)), perCall[i], failed[i])
	}
	say("Kamailio sent %.1f HEP packets per call, and the edge logged %.1f messages", float64(copies.Load())/float64(rate*seconds), edge.metric(b, "baton_edge_messages_total")/calls)
	say("baton up stored %s per call", stored(b, up, calls))
}

// highestRate is what Baton held in BenchmarkRate: in this run, or else in docs/performance.md.
var highestRate = 1171

// BenchmarkRate finds the highest rate that holds for a minute, in steps of a quarter.
// Kamailio starts where Baton ended. It has one worker, because with two a 200 now and
// then overtakes its 180, which SIPp counts as a failed call at any rate.
func BenchmarkRate(b *testing.B) {
	best := highest(b, "up", setting(b, "RATE", 600), func(b *testing.B) *system { s, _ := startUp(b); return s })
	highestRate = cmp.Or(best, highestRate)
	highest(b, "kamailio", max(best, setting(b, "RATE", 600)), func(b *testing.B) *system { s, _ := startKamailio(b, 1); return s })
}

func highest(b *testing.B, name string, rate int, start func(*testing.B) *system) (best int) {
	for ; ; rate += rate / 4 {
		held := false
		if b.Run(fmt.Sprint(name, "-", rate), func(b *testing.B) { held = holds(b, start(b), rate) }); !held {
			say("%s: the highest rate held for 60 s was %d calls/s", name, best)
			return best
		}
		best = rate
	}
}

// holds reports whether no call fails, SIPp keeps the rate, and the log and the fold are level a second after the last call.
func holds(b *testing.B, s *system, rate int) bool {
	stats := peers.RunSIPp(b, s.sip, 60*rate, rate)
	behind := 0.0
	if len(s.urls) > 0 {
		time.Sleep(time.Second)
		behind = float64(stats.Successful) - s.metric(b, "baton_calls_ended_total")
	}
	say("%d calls/s: %+v; %.0f calls were not yet folded", rate, stats, behind)
	return stats.Failed == 0 && stats.Successful == 60*rate && stats.Rate > 0.95*float64(rate) && behind <= 0
}

// BenchmarkOverload offers twice the highest rate while other calls are up, and ends those in the thick of it.
func BenchmarkOverload(b *testing.B) {
	const established = 1000
	rate := 2 * setting(b, "HIGHEST", highestRate)
	s, _ := startUp(b)
	p := (&probe{stay: true}).open(b, s, "callee")
	pace(established, 250, func(int) { p.call() })
	var during sync.WaitGroup
	during.Go(func() {
		time.Sleep(10 * time.Second)
		for range 3 {
			p.hangUp(100)
			time.Sleep(time.Second)
		}
	})
	stats := peers.RunSIPp(b, s.sip, 30*rate, rate)
	during.Wait()
	say("at %d calls/s: %+v; %.0f refusals", rate, stats, s.metric(b, "baton_edge_refusals_total"))
	say("of %d established calls, %d had their BYE answered", p.answered.Load(), p.ended.Load())
	say("straight after, at 500 calls/s: %+v; %.0f log entries dropped", peers.RunSIPp(b, s.sip, 5000, 500), s.metric(b, "baton_journal_dropped_total"))
}

// BenchmarkEstablished weighs calls that stay up, over the edge and dialogs.
func BenchmarkEstablished(b *testing.B) {
	const rate, sample = 500, 10_000
	s := startApart(b, "edge", "dialogs")
	p := (&probe{stay: true}).open(b, s, "callee")
	s.collect(b)
	idleHeap, idleResident := s.metric(b, "go_memstats_heap_alloc_bytes"), s.metric(b, "process_resident_memory_bytes")
	spans := func() (used, free float64) {
		return s.metric(b, "go_memstats_heap_inuse_bytes"), s.metric(b, "go_memstats_heap_idle_bytes") - s.metric(b, "go_memstats_heap_released_bytes")
	}
	idleUsed, idleFree := spans()
	placed := 0
	for _, total := range []int{10_000, setting(b, "CALLS", 100_000)} {
		pace(total-placed-sample, rate, func(int) { p.call() })
		before := s.cpu(b)
		pace(sample, rate, func(int) { p.call() })
		each := (s.cpu(b) - before) / sample
		placed = total
		peak := s.metric(b, "process_resident_memory_bytes")
		time.Sleep(linger)
		s.collect(b)
		heap := s.metric(b, "go_memstats_heap_alloc_bytes")
		time.Sleep(linger / 2) // Go gives memory back slowly
		live := s.metric(b, "baton_calls_live")
		perCall := func(bytes, idle float64) float64 { return (bytes - idle) / live / 1000 }
		say("%.0f calls up: %.1f KB of live heap and %.1f KB resident each (%.1f KB as the last was placed); the last %d took %.2f ms of CPU each", live,
			perCall(heap, idleHeap), perCall(s.metric(b, "process_resident_memory_bytes"), idleResident),
			perCall(peak, idleResident), sample, ms(each))
		used, free := spans()
		say("of the resident memory, %.1f KB is heap pages in use and %.1f KB free ones that Go has kept", perCall(used, idleUsed), perCall(free, idleFree))
	}
	say("%.0f requests were refused, and the journal stalled %.0f times", s.metric(b, "baton_edge_refusals_total"), s.metric(b, "baton_journal_stalls_total"))
}
