package dialogs

import (
	"sync"
	"sync/atomic"
)

// lanes handles items side by side, and those with the same key in order.
type lanes[T any] struct {
	queues  []chan []T
	filling [][]T
	// spare holds batches that have been handled.
	spare   chan []T
	working sync.WaitGroup
	// failure is the first error. Nothing is handled after it.
	failure atomic.Pointer[error]
}

const (
	// laneBatch items go to a lane at once, so that they share one wake-up.
	laneBatch = 128
	laneDepth = 4
)

// startLanes starts n goroutines, which finish ends.
func startLanes[T any](n int, handle func(*T) error) *lanes[T] {
	l := &lanes[T]{queues: make([]chan []T, n), filling: make([][]T, n), spare: make(chan []T, n*(laneDepth+2))}
	for range cap(l.spare) {
		l.spare <- make([]T, 0, laneBatch)
	}
	for i := range l.queues {
		l.queues[i], l.filling[i] = make(chan []T, laneDepth), <-l.spare
		l.working.Go(func() {
			for batch := range l.queues[i] {
				for j := 0; j < len(batch) && l.err() == nil; j++ {
					if err := handle(&batch[j]); err != nil {
						l.failure.CompareAndSwap(nil, new(err))
					}
				}
				l.spare <- batch[:0]
			}
		})
	}
	return l
}

func (l *lanes[T]) err() error {
	if failure := l.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// add waits while the item's lane is full. Its error may be that of any earlier item.
func (l *lanes[T]) add(key int, item T) error {
	i := key % len(l.queues)
	if l.filling[i] = append(l.filling[i], item); len(l.filling[i]) == laneBatch {
		l.queues[i] <- l.filling[i]
		l.filling[i] = <-l.spare
	}
	return l.err()
}

// finish returns once every item has been handled.
func (l *lanes[T]) finish() error {
	for i, queue := range l.queues {
		queue <- l.filling[i]
		close(queue)
	}
	l.working.Wait()
	return l.err()
}
