package registrar

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/bus"
)

// Save has a user's record written to the bucket, now or when NATS is back, and
// then calls saved on another goroutine. Only a user's latest few callers are told.
func (r *Registrar) Save(user string, saved func()) {
	r.mu.Lock()
	waiting := r.unsaved[user]
	r.unsaved[user] = append(waiting[max(len(waiting)-8, 0):], saved)
	r.mu.Unlock()
	bus.Signal(r.wake)
}

// Share keeps the registrar and the bucket alike until ctx ends. It calls loaded
// each time that it has read the whole bucket.
func (r *Registrar) Share(ctx context.Context, kv jetstream.KeyValue, log *slog.Logger, loaded func()) {
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() { r.write(ctx, kv, log) })
	for {
		if err := r.watch(ctx, kv, loaded); err != nil && ctx.Err() == nil {
			log.Warn("cannot follow the registrations of other edges", "error", err)
		}
		if !bus.Sleep(ctx, time.Second) {
			return
		}
	}
}

func (r *Registrar) watch(ctx context.Context, kv jetstream.KeyValue, loaded func()) error {
	watcher, err := kv.WatchAll(ctx, jetstream.IgnoreDeletes())
	if err != nil {
		return err
	}
	defer watcher.Stop() //nolint:errcheck // it fails only if it has already stopped
	for {
		select {
		case <-ctx.Done():
			return nil
		case entry, open := <-watcher.Updates():
			if !open {
				return errors.New("the watch has ended")
			} else if entry == nil {
				loaded()
			} else {
				r.take(entry.Value())
			}
		}
	}
}

func (r *Registrar) take(value []byte) {
	var record binding.Record
	if json.Unmarshal(value, &record) == nil {
		r.Merge(&record)
	}
}

func (r *Registrar) write(ctx context.Context, kv jetstream.KeyValue, log *slog.Logger) {
	for {
		r.mu.Lock()
		batch := r.unsaved
		r.unsaved = map[string][]func(){}
		r.mu.Unlock()
		for user, waiting := range batch {
			if bus.Await(ctx, log, "the bindings bucket", func(ctx context.Context) error { return r.put(ctx, kv, user) }) != nil {
				return
			}
			for _, saved := range waiting {
				saved()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
		}
	}
}

// put merges the stored record with this edge's, and writes the result unless another edge has written since.
func (r *Registrar) put(ctx context.Context, kv jetstream.KeyValue, user string) error {
	key, revision := binding.Key(user), uint64(0)
	stored, err := kv.Get(ctx, key)
	if err == nil {
		r.take(stored.Value())
		revision = stored.Revision()
	} else if !errors.Is(err, jetstream.ErrKeyNotFound) {
		return err
	}
	record := r.Record(user)
	if record == nil {
		return nil
	}
	value, err := json.Marshal(record)
	if err != nil {
		return err
	}
	if revision == 0 {
		_, err = kv.Create(ctx, key, value)
	} else {
		_, err = kv.Update(ctx, key, value, revision)
	}
	return err
}
