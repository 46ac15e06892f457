// Package board keeps what watchers ask about, the live calls and the
// registrations, and wakes a party's watchers when its state changes. A board
// follows its source only while somebody watches.
package board

import (
	"context"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/services/notifier/internal/dialoginfo"
)

// linger is how long a board at least stays up after its last watcher, so that polling does not reload it each time.
const linger = 10 * time.Second

// Watch is one watcher's place at a board.
type Watch struct {
	audience *audience
	party    string
	wake     func()
	// ended holds the legs whose end this watcher has not been told.
	ended []dialoginfo.Leg
}

// Close leaves the board.
func (w *Watch) Close() {
	a := w.audience
	a.mu.Lock()
	defer a.mu.Unlock()
	if delete(a.watches[w.party], w); len(a.watches[w.party]) == 0 {
		delete(a.watches, w.party)
	}
	a.left = time.Now()
}

// audience is what the boards have in common. Its lock guards their state too.
type audience struct {
	mu      sync.Mutex
	watches map[string]map[*Watch]struct{}
	arrived chan struct{}
	left    time.Time
	// loaded is true once the board shows the truth.
	loaded bool
}

func newAudience() *audience {
	return &audience{watches: map[string]map[*Watch]struct{}{}, arrived: make(chan struct{}, 1)}
}

// Watch has wake called, which must not block, whenever the party's state may have changed.
func (a *audience) Watch(party string, wake func()) *Watch {
	w := &Watch{audience: a, party: party, wake: wake}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.watches[party] == nil {
		a.watches[party] = map[*Watch]struct{}{}
	}
	a.watches[party][w] = struct{}{}
	bus.Signal(a.arrived)
	return w
}

// setLoaded needs the lock.
func (a *audience) setLoaded() {
	if !a.loaded {
		a.loaded = true
		for party := range a.watches {
			a.wakeParty(party)
		}
	}
}

// wakeParty needs the lock.
func (a *audience) wakeParty(party string) {
	for w := range a.watches[party] {
		w.wake()
	}
}

// whileWatched runs follow whenever there are watchers, and after it calls forget with the lock held.
func (a *audience) whileWatched(ctx context.Context, follow func(context.Context), forget func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.arrived:
		}
		following, stop := context.WithCancel(ctx)
		var done sync.WaitGroup
		done.Go(func() { follow(following) })
		for bus.Sleep(ctx, linger/2) && !a.deserted() {
			continue
		}
		stop()
		done.Wait()
		a.mu.Lock()
		a.loaded = false
		forget()
		a.mu.Unlock()
	}
}

// deserted also takes the signal of those who have come and gone, so that only a newcomer starts the board again.
func (a *audience) deserted() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	select {
	case <-a.arrived:
	default:
	}
	return len(a.watches) == 0 && time.Since(a.left) > linger
}
