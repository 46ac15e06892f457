package board

import (
	"context"
	"encoding/json"
	"log/slog"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/bus"
)

// Registrations holds the bindings of every address of record.
type Registrations struct {
	*audience
	nc     *nats.Conn
	bucket jetstream.KeyValue
	log    *slog.Logger

	bindings map[string][]binding.Binding
}

// NewRegistrations returns an empty board, which Run fills from the edges' bucket.
func NewRegistrations(nc *nats.Conn, bucket jetstream.KeyValue, log *slog.Logger) *Registrations {
	return &Registrations{audience: newAudience(), nc: nc, bucket: bucket, log: log}
}

// Bindings returns the party's bindings, expired ones included, and false while they are not yet known.
func (r *Registrations) Bindings(w *Watch) ([]binding.Binding, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bindings[w.party], r.loaded
}

// Run keeps the board true while anybody watches, until ctx ends.
func (r *Registrations) Run(ctx context.Context) {
	r.whileWatched(ctx, func(ctx context.Context) {
		for {
			if err := r.follow(ctx); err != nil && ctx.Err() == nil {
				r.log.Debug("following the registrations again", "error", err)
			}
			if !bus.Sleep(ctx, retry) {
				return
			}
		}
	}, func() { r.bindings = nil })
}

func (r *Registrations) follow(ctx context.Context) error {
	ctx, cancel := untilReconnect(ctx, r.nc)
	defer cancel()
	watcher, err := r.bucket.WatchAll(ctx)
	if err != nil {
		return err
	}
	// The board keeps its old state until the new one is whole.
	bindings, addresses := map[string][]binding.Binding{}, map[string]string{}
	for entry := range watcher.Updates() { // closed when ctx ends
		r.mu.Lock()
		if entry == nil {
			r.bindings, r.loaded = bindings, false
			r.setLoaded()
		} else {
			record := r.decode(entry)
			before := addresses[entry.Key()]
			delete(bindings, before)
			if addresses[entry.Key()] = record.AOR; record.AOR != "" {
				bindings[record.AOR] = record.Bindings
			}
			r.wakeParty(before)
			r.wakeParty(record.AOR)
		}
		r.mu.Unlock()
	}
	return nil
}

func (r *Registrations) decode(entry jetstream.KeyValueEntry) (record binding.Record) {
	if entry.Operation() != jetstream.KeyValuePut {
		return record
	}
	if err := json.Unmarshal(entry.Value(), &record); err != nil {
		r.log.Warn("passing over an unreadable registration", "key", entry.Key(), "error", err)
		return binding.Record{}
	}
	return record
}
