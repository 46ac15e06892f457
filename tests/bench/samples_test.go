//go:build bench

package bench

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// stopwatch times events that start in one place and end in another.
type stopwatch struct {
	mu      sync.Mutex
	started map[string]time.Time
	took    []time.Duration
}

func (w *stopwatch) start(key string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.started == nil {
		w.started = map[string]time.Time{}
	}
	w.started[key] = time.Now()
}

func (w *stopwatch) stop(key string) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	if at, ok := w.started[key]; ok {
		w.took = append(w.took, now.Sub(at))
		delete(w.started, key)
	}
}

func (w *stopwatch) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return fmt.Sprintf("p50 %.2f ms, p99 %.2f ms (%d timed, %d never arrived)", ms(quantile(w.took, 0.5)), ms(quantile(w.took, 0.99)), len(w.took), len(w.started))
}

func quantile(samples []time.Duration, q float64) time.Duration {
	if len(samples) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(samples))[int(q*float64(len(samples)))]
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }

// pace calls fn n times, at rate a second.
func pace(n, rate int, fn func(i int)) {
	start := time.Now()
	for i := range n {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(rate))))
		fn(i)
	}
}

func timed(fn func()) time.Duration {
	start := time.Now()
	fn()
	return time.Since(start)
}

// median times fn three times.
func median(fn func()) time.Duration {
	return quantile([]time.Duration{timed(fn), timed(fn), timed(fn)}, 0.5)
}
