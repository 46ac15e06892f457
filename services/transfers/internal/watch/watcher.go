package watch

import (
	"context"
	"encoding/json"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
)

// Wake is the signal that ends a wait. Its JSON is a stored format.
type Wake struct {
	N     int   `json:"n"`
	Sight Sight `json:"sight"`
}

// Watcher looks at the transfers that dialogs says may have changed, and now and then at all of them.
type Watcher struct {
	NATS *nats.Conn
	Log  *slog.Logger
	// Signal wakes a transfer's workflow. It must be harmless to repeat.
	Signal func(ctx context.Context, transfer string, wake Wake) error

	mu     sync.Mutex
	queue  chan string
	queued map[string]*turn
	// told holds what each transfer has had from this replica lately, to spare repeats.
	told map[string]told
}

// turn is a transfer that is queued or being looked at. again asks for one more look.
type turn struct{ again bool }

type told struct {
	woken, progress int
	at              time.Time
}

const (
	workers    = 16
	mostQueued = 8192
	sweepEvery = 3 * time.Second
)

// Run watches until ctx ends.
func (w *Watcher) Run(ctx context.Context) error {
	w.mu.Lock()
	w.queue, w.queued, w.told = make(chan string, mostQueued), map[string]*turn{}, map[string]told{}
	w.mu.Unlock()
	sub, err := w.NATS.QueueSubscribe(query.NoticeSubject, "baton", func(msg *nats.Msg) {
		var notice query.Notice
		if json.Unmarshal(msg.Data, &notice) == nil {
			for _, id := range notice.Transfers {
				w.enqueue(id)
			}
		}
	})
	if err != nil {
		return err
	}
	defer sub.Unsubscribe() //nolint:errcheck // it fails only on a closed connection
	var pool sync.WaitGroup
	defer pool.Wait()
	for range workers {
		pool.Go(func() { w.work(ctx) })
	}
	for w.sweep(ctx); bus.Sleep(ctx, sweepEvery); {
		w.sweep(ctx)
	}
	return nil
}

// Backlog returns the number of transfers that wait to be looked at or signalled.
func (w *Watcher) Backlog() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.queued)
}

func (w *Watcher) enqueue(id string) {
	if _, ok := ident.PartitionOf(id); !ok {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if t := w.queued[id]; t != nil {
		t.again = true
	} else if len(w.queued) < mostQueued { // or else the next sweep finds it
		w.queued[id] = &turn{}
		w.queue <- id
	}
}

func (w *Watcher) work(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case id := <-w.queue:
			w.mu.Lock()
			t := w.queued[id]
			t.again = false
			w.mu.Unlock()
			if err := w.look(ctx, id); err != nil && !bus.NotFound(err) && ctx.Err() == nil {
				w.Log.Debug("cannot look at a transfer now", "transfer", id, "error", err)
			}
			w.mu.Lock()
			if t.again {
				w.queue <- id
			} else {
				delete(w.queued, id)
			}
			w.mu.Unlock()
		}
	}
}

func (w *Watcher) sweep(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, sweepEvery)
	defer cancel()
	var asking sync.WaitGroup
	for partition := range ident.Partitions {
		asking.Go(func() {
			transfers, _ := query.Client{NATS: w.NATS}.Watched(ctx, partition) // the next sweep asks again
			for _, t := range transfers {
				w.enqueue(t.Record.ID)
			}
		})
	}
	asking.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, t := range w.told {
		if time.Since(t.at) > 10*time.Second {
			delete(w.told, id)
		}
	}
}

func (w *Watcher) look(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	dialogs := query.Client{NATS: w.NATS}
	g, err := dialogs.Group(ctx, query.GroupRequest{ID: id})
	if err != nil || g.Transfer(id) == nil || g.Transfer(id).Watch == nil {
		return err
	}
	var watch Watch
	if err := json.Unmarshal(g.Transfer(id).Watch, &watch); err != nil {
		return err
	}
	w.mu.Lock()
	had := w.told[id]
	w.mu.Unlock()
	if had.woken == watch.N {
		return nil
	}
	sight, err := look(ctx, dialogs, &watch, false, g)
	if err != nil {
		return err
	}
	switch progress := sight.progress(); {
	case watch.Until.Met(sight):
		had.woken, err = watch.N, w.Signal(ctx, id, Wake{N: watch.N, Sight: sight})
	case watch.Progress != nil && progress > had.progress:
		had.progress, err = progress, watch.Progress.Report(ctx, w.NATS, id, progress)
	default:
		return nil
	}
	if err == nil {
		had.at = time.Now()
		w.mu.Lock()
		w.told[id] = had
		w.mu.Unlock()
	}
	return err
}

// progress returns the provisional status that is worth passing on, or 0.
func (s Sight) progress() int {
	for _, status := range []int{s.Referral.Notified, s.Referral.CallStatus, s.TargetStatus} {
		if status > 100 && status < 200 {
			return status
		}
	}
	return 0
}
