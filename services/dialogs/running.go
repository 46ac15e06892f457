package dialogs

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/http"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
)

// running is the service that a replay compares itself with. Its partitions may change hands meanwhile.
type running struct{ client query.Client }

// takeoverTime is well above what a partition needs to find a new owner.
const takeoverTime = 4 * lease.DefaultTerm

// persist asks again for as long as the service is unavailable, up to takeoverTime.
func persist[T any](ctx context.Context, ask func(context.Context) (T, error)) (T, error) {
	var giveUp time.Time
	for {
		answer, err := ask(ctx)
		if giveUp.IsZero() {
			giveUp = time.Now().Add(takeoverTime)
		}
		if bus.Code(err) != http.StatusServiceUnavailable || time.Now().After(giveUp) || !bus.Sleep(ctx, precision) {
			return answer, err
		}
	}
}

// group returns the service's state of a Call-ID, or nil if it has none.
func (s running) group(ctx context.Context, callID string) (*dialog.Group, error) {
	g, err := persist(ctx, func(ctx context.Context) (*dialog.Group, error) {
		ctx, cancel := context.WithTimeout(ctx, 2*longWait)
		defer cancel()
		return s.client.Group(ctx, query.GroupRequest{CallID: callID, Fresh: true})
	})
	if bus.NotFound(err) {
		return nil, nil
	}
	return g, err
}

// listedRecord sums up a record that the service lists.
type listedRecord struct {
	started time.Time
	ended   bool
	sum     uint32
}

// records returns all that the service lists. A new owner's lists may lack
// some, so it starts again if a partition has changed hands.
func (s running) records(ctx context.Context) (map[string]listedRecord, error) {
	return persist(ctx, func(ctx context.Context) (map[string]listedRecord, error) {
		before, err := s.awaitHistory(ctx)
		if err != nil {
			return nil, err
		}
		listed, err := s.list(ctx)
		if err != nil {
			return nil, err
		}
		after, err := s.client.Status(ctx)
		for p, status := range after.Partitions {
			if err == nil && (status.Indexing || status.Owner != before.Partitions[p].Owner) {
				err = fmt.Errorf("partition %d keeps changing hands: try again later", p)
			}
		}
		return listed, err
	})
}

// awaitHistory waits until no partition is reading its history back.
func (s running) awaitHistory(ctx context.Context) (query.Status, error) {
	for giveUp := time.Now().Add(time.Minute); ; {
		status, err := s.client.Status(ctx)
		if err != nil || !slices.ContainsFunc(status.Partitions, func(p query.PartitionStatus) bool { return p.Indexing }) {
			return status, err
		}
		if time.Now().After(giveUp) || !bus.Sleep(ctx, precision) {
			return status, errors.New("it is still reading its history back: try again later")
		}
	}
}

func (s running) list(ctx context.Context) (map[string]listedRecord, error) {
	listed := map[string]listedRecord{}
	const pageSize = 500
	for page, more := (query.Page{Limit: pageSize}), true; more; more = page.Next != "" {
		got, err := s.client.Calls(ctx, query.CallFilter{Page: page})
		if err != nil {
			return nil, err
		}
		for _, c := range got.Calls {
			listed[c.ID] = listedRecord{c.StartedAt, c.State == schemas.CallEnded, crc32.ChecksumIEEE(asJSON(c))}
		}
		page.Next = got.Next
	}
	for page, more := (query.Page{Limit: pageSize}), true; more; more = page.Next != "" {
		got, err := s.client.Transfers(ctx, query.TransferFilter{Page: page})
		if err != nil {
			return nil, err
		}
		for _, t := range got.Transfers {
			listed[t.ID] = listedRecord{t.StartedAt, t.State.Ended(), crc32.ChecksumIEEE(asJSON(t))}
		}
		page.Next = got.Next
	}
	return listed, nil
}
