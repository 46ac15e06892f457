package dialogs

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/services/dialogs/internal/checkpoint"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// saver is the state of a partition's checkpoints. It belongs to the goroutine that owns the partition.
type saver struct {
	store *checkpoint.Store
	saved feed.Cursor
	// next is a snapshot that has been taken and not stored, with its cursor and its last event.
	next    *projection.Snapshot
	cursor  feed.Cursor
	derived eventlog.Position
	tried   bool
}

func (p *partition) saveRegularly(ctx context.Context) {
	// The partitions take turns, so that their pauses do not add up.
	for pause := p.pace.checkpoint * time.Duration(p.number+1) / ident.Partitions; bus.Sleep(ctx, pause); pause = p.pace.checkpoint {
		attempt, cancel := context.WithTimeout(ctx, time.Minute)
		err := p.save(attempt)
		cancel()
		switch {
		case errors.Is(err, checkpoint.ErrFenced):
			return
		case errors.Is(err, checkpoint.ErrLost):
			p.alarm(alarmCheckpointLost, fmt.Errorf("partition %d is saved anew: %w", p.number, err))
		case err != nil && ctx.Err() == nil:
			p.alarmIfConnected(alarmCheckpoint, err)
		}
	}
}

// save stores a checkpoint of all that has been read.
func (p *partition) save(ctx context.Context) error {
	if p.saver.next != nil {
		if err := p.storeSnapshot(ctx); err != nil {
			return err
		}
	}
	if p.takeSnapshot(); p.saver.next == nil {
		return nil
	}
	return p.storeSnapshot(ctx)
}

func (p *partition) takeSnapshot() {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.saver
	if p.cursor == s.saved {
		return
	}
	if p.indexed {
		p.index.SetProgress(p.number, p.cursor.Stored, p.losses)
	}
	snapshot, err := p.table.Snapshot()
	if err != nil {
		p.alarm(alarmFold, fmt.Errorf("left out of the checkpoint: %w", err))
	}
	s.next, s.cursor, s.derived, s.tried = &snapshot, p.cursor, p.derived, false
}

func (p *partition) storeSnapshot(ctx context.Context) error {
	s := &p.saver
	if !p.lease.Held() || !p.NATS.IsConnected() {
		return errNotHeld
	}
	// An event that is not in the stream by now would never be derived again.
	if err := p.outbox.Await(ctx, s.derived); err != nil {
		return err
	}
	store := s.store.Save
	if s.tried {
		store = s.store.Retry
	}
	s.tried = true
	err := store(ctx, *s.next, s.cursor)
	if err == nil {
		s.next, s.saved = nil, s.cursor
	} else if errors.Is(err, checkpoint.ErrLost) {
		s.next, s.saved = nil, feed.Cursor{}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.table.Unsave()
	}
	return err
}
