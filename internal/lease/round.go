package lease

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
)

// sighting is when this replica first saw another's latest beat. Each replica
// times the others by its own clock, so clocks need not agree.
type sighting struct {
	beat uint64
	at   time.Time
}

// renew is one round's change to the table.
func (s *Share) renew(t *table) {
	now := time.Now()
	if now.Sub(s.lastRound) > s.Term/2 {
		clear(s.heard) // NATS was away, so the others' silence means nothing
	}
	maps.DeleteFunc(s.heard, func(id string, seen sighting) bool { return t.Members[id].Beat != seen.beat })
	for id, m := range t.Members {
		seen, known := s.heard[id]
		switch {
		case id == s.id:
		// A name is claimed only on joining, so two live replicas that have the same one end up sharing.
		case m.Name == s.Name && s.lastRound.IsZero(), known && now.Sub(seen.at) > s.Term+s.beat():
			t.remove(id)
		case !known:
			s.heard[id] = sighting{m.Beat, now}
		}
	}
	t.Members[s.id] = member{Name: s.Name, Beat: t.Members[s.id].Beat + 1}
	for p, l := range s.leases {
		if l.done.Load() && t.Grants[p] == (grant{s.id, l.Token}) {
			delete(t.Grants, p)
		}
	}
	t.fill(s.id, s.Partitions, now)
}

// update changes the table, and tries again if another replica got in first.
func (s *Share) update(ctx context.Context, change func(*table)) (*table, error) {
	if !s.NATS.IsConnected() {
		return nil, nats.ErrDisconnected
	}
	if err := s.open(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.Term/3)
	defer cancel()
	for {
		t, err := s.tryUpdate(ctx, change)
		if err == nil {
			return t, nil
		}
		if !bus.Sleep(ctx, rand.N(10*time.Millisecond)) || !Conflict(err) {
			s.kv = nil // the bucket may have gone
			return nil, err
		}
	}
}

// Conflict reports whether a compare-and-set in JetStream failed because another write came first.
func Conflict(err error) bool {
	const inFlight jetstream.ErrorCode = 10164 // what a cluster says while the other write is being replicated
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || refusal.ErrorCode == inFlight)
}

func (s *Share) tryUpdate(ctx context.Context, change func(*table)) (*table, error) {
	t, revision, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	members, grants := len(t.Members), maps.Clone(t.Grants)
	sent := time.Now()
	change(t)
	value, err := json.Marshal(t)
	if err != nil {
		return nil, err
	}
	if revision == 0 {
		_, err = s.kv.Create(ctx, s.Group, value)
	} else {
		_, err = s.kv.Update(ctx, s.Group, value, revision)
	}
	if err != nil {
		return nil, err
	}
	s.lastRound = sent
	if len(t.Members) != members || !maps.Equal(t.Grants, grants) {
		_ = s.NATS.Publish(s.nudges(), []byte(s.id)) // without it, the others notice at their next beat
	}
	return t, nil
}

// open has a deadline of its own. Otherwise one round that a slow NATS made
// late would leave the next with more to do in the same time.
func (s *Share) open(ctx context.Context) error {
	if s.kv != nil {
		return nil
	}
	js, err := jetstream.New(s.NATS)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.Term/3)
	defer cancel()
	s.kv, err = bus.Bucket(ctx, js, s.Storage, jetstream.KeyValueConfig{Bucket: Bucket, Description: "Which replica owns which partition"})
	return err
}

func (s *Share) read(ctx context.Context) (*table, uint64, error) {
	t := &table{Version: tableVersion, Members: map[string]member{}, Grants: map[int]grant{}}
	entry, err := s.kv.Get(ctx, s.Group)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return t, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	if json.Unmarshal(entry.Value(), t) != nil || t.Version != tableVersion || t.Members == nil || t.Grants == nil {
		return nil, 0, fmt.Errorf("key %s of bucket %s: %w: run the version of Baton that wrote it, or delete it", s.Group, Bucket, bus.ErrFormat)
	}
	return t, entry.Revision(), nil
}
