package index

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"time"

	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
)

func appendEntryKey(key []byte, callID string, sequence uint64) []byte {
	sum := sha256.Sum256([]byte(callID))
	return binary.BigEndian.AppendUint64(append(append(key, entryKey), sum[:8]...), sequence)
}

func appendTickKey(key []byte, partition int, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(append(key, tickKey, byte(partition)), sequence)
}

func cursorOf(key, value []byte) feed.Cursor {
	return feed.Cursor{Sequence: binary.BigEndian.Uint64(key[len(key)-8:]), Stored: timeOf(value)}
}

// AddEntry notes where an entry is in the log. It does not read the entry's data.
func (x *Index) AddEntry(e *siplog.Entry, at feed.Cursor) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if e.Type == siplog.Tick {
		x.key = appendTickKey(x.key[:0], e.Partition, at.Sequence)
		x.set(at.Stored, binary.BigEndian.AppendUint64(nil, uint64(e.Time.UnixMicro())))
	} else if e.CallID != "" {
		x.key = appendEntryKey(x.key[:0], e.CallID, at.Sequence)
		x.set(at.Stored)
	}
}

// Entries returns the places of up to limit entries of a Call-ID that follow a sequence.
func (x *Index) Entries(ctx context.Context, callID string, after uint64, limit int) (places []feed.Cursor, err error) {
	if after >= math.MaxUint64-1 {
		return nil, nil
	}
	err = x.scan(ctx, appendEntryKey(nil, callID, after+1), appendEntryKey(nil, callID, math.MaxUint64), false, func(key, value []byte) bool {
		places = append(places, cursorOf(key, value))
		return len(places) < limit
	})
	return places, err
}

// Ticks visits a partition's ticks between two sequences, both left out, until visit returns false.
func (x *Index) Ticks(ctx context.Context, partition int, after, before uint64, visit func(feed.Cursor, time.Time) bool) error {
	if after+1 >= before {
		return nil
	}
	return x.scan(ctx, appendTickKey(nil, partition, after+1), appendTickKey(nil, partition, before), false, func(key, value []byte) bool {
		return visit(cursorOf(key, value), time.UnixMicro(timeOf(value[timeSize:])).UTC())
	})
}
