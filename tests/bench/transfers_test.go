//go:build bench

package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

// office is three phones that do blind transfers from the phone.
type office struct {
	alice, bob, carol *auto.Phone
	refer             stopwatch
	// told counts the transferors who heard of success, and the others the records that say so.
	told, managed, relayed, failed atomic.Int64
}

var numbered = regexp.MustCompile(`;n=(\d+)`)

func newOffice(b *testing.B, s *system) *office {
	o := &office{}
	phone := func(name string, handle func(*scripted.Received)) *auto.Phone {
		return peers.StartPhone(b, auto.Config{Config: scripted.Config{Name: name, Server: s.sip, Handle: handle}, Forget: true})
	}
	o.alice, o.carol = phone("alice", nil), phone("carol", nil)
	o.bob = phone("bob", func(r *scripted.Received) {
		if match := numbered.FindStringSubmatch(r.Get("Refer-To")); match != nil {
			o.refer.stop(match[1])
		}
	})
	_, err := s.connect(b).Subscribe("baton.events.transfer.succeeded.*", func(msg *nats.Msg) {
		var e struct{ Data schemas.Transfer }
		if json.Unmarshal(msg.Data, &e) == nil && e.Data.Origin == schemas.FromRelay {
			o.relayed.Add(1)
		} else {
			o.managed.Add(1)
		}
	})
	must(b, err)
	return o
}

// transfer runs so many transfers a second, and returns how long they all took.
func (o *office) transfer(b *testing.B, rate, seconds int) time.Duration {
	start := time.Now()
	var running sync.WaitGroup
	pace(rate*seconds, rate, func(i int) {
		running.Go(func() {
			ctx, cancel := context.WithTimeout(b.Context(), time.Minute)
			defer cancel()
			call, err := o.alice.Call(ctx, o.bob.AOR())
			status := 0
			if err == nil {
				time.Sleep(100 * time.Millisecond)
				o.refer.start(fmt.Sprint(i))
				status, _ = call.Refer(fmt.Sprint(o.carol.AOR(), ";n=", i)).Wait(ctx)
			}
			if status == 200 {
				o.told.Add(1)
			} else {
				o.failed.Add(1)
			}
		})
	})
	running.Wait()
	return time.Since(start)
}

func (o *office) String() string {
	return fmt.Sprintf("%d succeeded (%d by workflow, %d relayed), %d did not", o.told.Load(), o.managed.Load(), o.relayed.Load(), o.failed.Load())
}

// BenchmarkTransfers runs blind transfers below, at and beyond the embedded Temporal's capacity.
func BenchmarkTransfers(b *testing.B) {
	for _, rate := range []int{5, 15, 25, 100} {
		b.Run(fmt.Sprint(rate), func(b *testing.B) {
			const seconds = 30
			s, _ := startUp(b)
			o, before := newOffice(b, s), s.cpu(b)
			var profiling sync.WaitGroup
			profiling.Go(func() { s.profile(b, fmt.Sprint("transfers-", rate), seconds*time.Second) })
			took := o.transfer(b, rate, seconds)
			profiling.Wait()
			time.Sleep(2 * time.Second)
			say("%d a second: %v in %.1f s; %.1f ms of CPU each", rate, o, took.Seconds(), ms(s.cpu(b)-before)/float64(rate*seconds))
			say("REFER to REFER: %v", &o.refer)
		})
	}
}

// BenchmarkSoak runs calls and transfers for 20 minutes.
func BenchmarkSoak(b *testing.B) {
	const calls, transfers = 100, 3
	minutes := setting(b, "MINUTES", 20)
	s, _ := startUp(b)
	o := newOffice(b, s)
	// The transferred calls are left to carol, who ends each after a while.
	o.carol.Behave(auto.Behaviour{HangUpAfter: 10 * time.Second})
	var beside sync.WaitGroup
	beside.Go(func() { o.transfer(b, transfers, 60*minutes) })
	beside.Go(func() {
		for minute := 1; minute <= minutes; minute++ {
			time.Sleep(time.Minute - 100*time.Millisecond)
			s.collect(b)
			say("minute %2d: %4.0f MB of live heap, %4.0f MB resident, %4.0f goroutines, %3.0f open files, %3.0f live calls", minute,
				s.metric(b, "go_memstats_heap_alloc_bytes")/1e6, s.metric(b, "process_resident_memory_bytes")/1e6,
				s.metric(b, "go_goroutines"), s.metric(b, "process_open_fds"), s.metric(b, "baton_calls_live"))
		}
	})
	stats := peers.RunSIPp(b, s.sip, calls*60*minutes, calls)
	beside.Wait()
	say("SIPp: %+v; transfers: %v", stats, o)
}
