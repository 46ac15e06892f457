// Package timer is a queue of deadlines for code that runs under one lock. The
// owner fires it, so a timer costs no goroutine and no wake-up of its own.
package timer

import (
	"container/heap"
	"time"
)

// Queue holds timers. The zero value is ready, and it is not safe for concurrent use.
type Queue struct{ timers timers }

// Timer is a function that waits for its time.
type Timer struct {
	queue *Queue
	at    time.Time
	fire  func()
	index int
}

// At schedules fire.
func (q *Queue) At(at time.Time, fire func()) *Timer {
	t := &Timer{queue: q, at: at, fire: fire}
	heap.Push(&q.timers, t)
	return t
}

// Due removes the earliest timer and returns its function, or nil if none is due.
func (q *Queue) Due(now time.Time) func() {
	if len(q.timers) == 0 || q.timers[0].at.After(now) {
		return nil
	}
	return heap.Pop(&q.timers).(*Timer).fire
}

// Stop cancels the timer. It does nothing to one that is nil or has fired.
func (t *Timer) Stop() {
	if t != nil && t.index >= 0 {
		heap.Remove(&t.queue.timers, t.index)
	}
}

// FiresBy reports whether the timer is still to fire, and no later than at.
func (t *Timer) FiresBy(at time.Time) bool { return t != nil && t.index >= 0 && !t.at.After(at) }

type timers []*Timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].at.Before(h[j].at) }

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timers) Push(x any) {
	t := x.(*Timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.index = nil, -1
	*h = (*h)[:last]
	return t
}
