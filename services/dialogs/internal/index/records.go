package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"math"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
)

// Kind is the first letter of an id.
type Kind byte

// The kinds of record.
const (
	Calls     Kind = 'c'
	Transfers Kind = 't'
)

func appendListKey(key []byte, kind Kind, partition int, at query.Position) []byte {
	// Flipping the sign makes the bytes sort as the number does.
	key = binary.BigEndian.AppendUint64(append(key, listKey, byte(kind), byte(partition)), uint64(at.Started)^1<<63)
	return append(key, at.ID...)
}

// AddCall keeps an ended call, whose JSON form is data.
func (x *Index) AddCall(call *schemas.Call, data []byte) {
	x.addRecord(Calls, summaryOfCall(call), call.EndedAt.UnixNano(), data)
}

// AddTransfer keeps an ended transfer, whose JSON form is data.
func (x *Index) AddTransfer(transfer *schemas.Transfer, data []byte) {
	x.addRecord(Transfers, SummaryOfTransfer(transfer), transfer.EndedAt.UnixNano(), data)
}

func (x *Index) addRecord(kind Kind, s Summary, ended int64, data []byte) {
	partition, _ := ident.PartitionOf(s.ID)
	x.mu.Lock()
	defer x.mu.Unlock()
	x.key = append(append(x.key[:0], recordKey), s.ID...)
	x.set(ended, data)
	x.key = appendListKey(x.key[:0], kind, partition, s.Position)
	x.set(ended, s.encode())
}

// Record returns the JSON form of an ended call or transfer, or nil.
func (x *Index) Record(ctx context.Context, id string) (json.RawMessage, error) {
	value, err := x.get(ctx, append([]byte{recordKey}, id...))
	if value == nil {
		return nil, err
	}
	return value[timeSize:], err
}

// List returns the positions of up to Limit ended records that match, the newest first.
func (x *Index) List(ctx context.Context, kind Kind, partition int, f *Filter) (found []query.Position, err error) {
	low := appendListKey(nil, kind, partition, query.Position{Started: f.since()})
	high := appendListKey(nil, kind, partition, query.Position{Started: math.MaxInt64})
	if !f.Until.IsZero() {
		high = appendListKey(nil, kind, partition, query.Position{Started: f.Until.UnixMicro() + 1})
	}
	if f.After != nil {
		if after := appendListKey(nil, kind, partition, *f.After); bytes.Compare(after, high) < 0 {
			high = after
		}
	}
	if bytes.Compare(low, high) >= 0 {
		return nil, nil
	}
	var s Summary
	err = x.scan(ctx, low, high, true, func(key, value []byte) bool {
		s.Position = query.Position{Started: int64(binary.BigEndian.Uint64(key[3:]) ^ 1<<63), ID: string(key[11:])}
		if s.decode(string(value[timeSize:])); f.Matches(&s) {
			found = append(found, s.Position)
		}
		return len(found) < f.Limit
	})
	return found, err
}
