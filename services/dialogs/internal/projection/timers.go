package projection

import (
	"cmp"
	"container/heap"
	"slices"
	"strings"
	"time"
)

const (
	// stepTime is how long the rest of a step may take before its writer is taken for dead.
	stepTime = time.Second
	// forgetTime is how long ended calls may overstay, so that one tick forgets many.
	forgetTime = 5 * time.Second
)

// timers is a heap of groups, the first due on top.
type timers []*state

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].due.Before(h[j].due) }
func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (h *timers) Push(x any) {
	s := x.(*state)
	s.heap, s.slot = h, len(*h)
	*h = append(*h, s)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], s.heap = nil, nil
	*h = (*h)[:last]
	return s
}

func earliest(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

func (t *Table) schedule(s *state) {
	due, h := earliest(s.Group.Due(), s.FlushAt), &t.urgent
	if s.over() {
		h = &t.lazy
	}
	if due.IsZero() {
		due = time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	if s.heap != h {
		t.unschedule(s)
		s.due = due
		heap.Push(h, s)
	} else if !due.Equal(s.due) {
		s.due = due
		heap.Fix(h, s.slot)
	}
}

func (t *Table) unschedule(s *state) {
	if s.heap != nil {
		heap.Remove(s.heap, s.slot)
	}
}

// over reports whether all that is left to do with a group is to forget it.
func (s *state) over() bool {
	for _, c := range s.Group.Calls {
		if c.EndedAt.IsZero() {
			return false
		}
		for _, l := range c.Legs {
			for _, r := range l.Referrals {
				if !r.SettleAt.IsZero() {
					return false
				}
			}
		}
	}
	for _, transfer := range s.Group.Transfers {
		if !transfer.Record.State.Ended() {
			return false
		}
	}
	return s.FlushAt.IsZero()
}

// NextTick returns when the log next needs a tick, or the zero time if it needs none.
func (t *Table) NextTick() (next time.Time) {
	if len(t.urgent) > 0 {
		next = t.urgent[0].due
	}
	if len(t.lazy) > 0 {
		next = earliest(next, t.lazy[0].due.Add(forgetTime))
	}
	return next
}

func (t *Table) tick(now time.Time) {
	var due []*state
	for _, h := range []*timers{&t.urgent, &t.lazy} {
		for len(*h) > 0 && !(*h)[0].due.After(now) {
			due = append(due, heap.Pop(h).(*state))
		}
	}
	// The order of a heap depends on how it was built, and that of events may not.
	slices.SortFunc(due, func(a, b *state) int {
		return cmp.Or(a.due.Compare(b.due), strings.Compare(a.Group.CallID, b.Group.CallID))
	})
	for _, s := range due {
		t.update(s, func() {
			t.finishStep(s, now) // or the tick could forget a call whose last event is still owed
			s.Group.Tick(now)
			t.enrol(s)
			t.finishStep(s, now)
		})
	}
}
