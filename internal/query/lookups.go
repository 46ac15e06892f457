package query

import (
	"context"
	"net/http"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
)

// Lookup names a call or a transfer.
type Lookup struct {
	ID string `json:"id"`
	// Sequence is a place in the log: where to stop refolding, or after which to list entries.
	Sequence uint64 `json:"sequence,omitempty"`
}

// CallByID answers with a call's current record.
func CallByID(partition int) bus.Endpoint[Lookup, schemas.Call] {
	return endpoint[Lookup, schemas.Call]("call", partition)
}

// PastCall answers with a call's record as it was at a sequence.
func PastCall(partition int) bus.Endpoint[Lookup, schemas.Call] {
	return endpoint[Lookup, schemas.Call]("past", partition)
}

// TransferByID answers with a transfer's current record.
func TransferByID(partition int) bus.Endpoint[Lookup, schemas.Transfer] {
	return endpoint[Lookup, schemas.Transfer]("transfer", partition)
}

// EntriesAt answers with the entries of an id's Call-ID that follow a sequence.
func EntriesAt(partition int) bus.Endpoint[Lookup, Batch[Logged]] {
	return endpoint[Lookup, Batch[Logged]]("entries", partition)
}

// WatchedAt answers with the transfers that have a workflow and whose ids sort after Lookup.ID.
func WatchedAt(partition int) bus.Endpoint[Lookup, Batch[*dialog.Transfer]] {
	return endpoint[Lookup, Batch[*dialog.Transfer]]("watched", partition)
}

func lookUp[Res any](ctx context.Context, c Client, at func(int) bus.Endpoint[Lookup, Res], what string, req Lookup) (res Res, err error) {
	partition, ok := ident.PartitionOf(req.ID)
	if !ok {
		return res, bus.Errorf(http.StatusNotFound, "there is no %s %q", what, req.ID)
	}
	return ask(ctx, c, at(partition), req)
}

// Call returns a call, live or ended. It reflects all that the log held when it
// was asked, unless the fold cannot catch up within a moment.
func (c Client) Call(ctx context.Context, id string) (schemas.Call, error) {
	return lookUp(ctx, c, CallByID, "call", Lookup{ID: id})
}

// Transfer returns a transfer, as fresh as Call does.
func (c Client) Transfer(ctx context.Context, id string) (schemas.Transfer, error) {
	return lookUp(ctx, c, TransferByID, "transfer", Lookup{ID: id})
}

// CallAt returns a call as it was once the log's entry with this sequence had
// been folded. A call that had not started by then is not found.
func (c Client) CallAt(ctx context.Context, id string, sequence uint64) (schemas.Call, error) {
	return lookUp(ctx, c, PastCall, "call", Lookup{ID: id, Sequence: sequence})
}

// MaxEntries and maxEntryBytes bound what Entries returns.
const (
	MaxEntries    = 10_000
	maxEntryBytes = 32 << 20
)

// Entries returns, in order and once each, the entries that the log still holds
// for the Call-ID of a call or a transfer. It stops at MaxEntries or 32 MiB.
func (c Client) Entries(ctx context.Context, id string) ([]Logged, error) {
	type identity struct{ source, id string }
	entries, seen, size := []Logged{}, map[identity]bool{}, 0
	for req := (Lookup{ID: id}); ; {
		batch, err := lookUp(ctx, c, EntriesAt, "call or transfer", req)
		if err != nil {
			return nil, err
		}
		for _, e := range batch.Items {
			req.Sequence = e.Sequence
			if key := (identity{e.Source, e.ID()}); !seen[key] {
				seen[key], entries, size = true, append(entries, e), size+len(e.Data)
			}
			if len(entries) == MaxEntries || size > maxEntryBytes {
				return entries, nil
			}
		}
		if !batch.More || len(batch.Items) == 0 {
			return entries, nil
		}
	}
}

// Watched returns the transfers of one partition that have a workflow and have not ended.
func (c Client) Watched(ctx context.Context, partition int) ([]*dialog.Transfer, error) {
	var all []*dialog.Transfer
	for req := (Lookup{}); ; {
		batch, err := ask(ctx, c, WatchedAt(partition), req)
		if err != nil {
			return nil, err
		}
		if all = append(all, batch.Items...); !batch.More || len(batch.Items) == 0 {
			return all, nil
		}
		req.ID = all[len(all)-1].Record.ID
	}
}
