package query

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
)

// Position is a record's place in a list. It means the same in every partition.
type Position struct {
	// Started is in microseconds since 1970.
	Started int64  `json:"started"`
	ID      string `json:"id"`
}

// PositionOf returns the position of the record with this start and id.
func PositionOf(started time.Time, id string) Position { return Position{started.UnixMicro(), id} }

// Compare is negative if p is listed ahead of other, that is, if it is newer.
func (p Position) Compare(other Position) int {
	switch {
	case p.Started > other.Started:
		return -1
	case p.Started < other.Started:
		return 1
	}
	return strings.Compare(other.ID, p.ID)
}

func (p Position) cursor() string {
	return base64.RawURLEncoding.EncodeToString([]byte(strconv.FormatInt(p.Started, 36) + "." + p.ID))
}

func parseCursor(cursor string) (*Position, error) {
	if cursor == "" {
		return nil, nil
	}
	plain, err := base64.RawURLEncoding.DecodeString(cursor)
	started, id, _ := strings.Cut(string(plain), ".")
	micros, numberErr := strconv.ParseInt(started, 36, 64)
	if _, ok := ident.PartitionOf(id); err != nil || numberErr != nil || !ok {
		return nil, &bus.Error{Code: http.StatusBadRequest, Field: "next", Message: "next must be the value that the previous page gave"}
	}
	return &Position{micros, id}, nil
}

// ListRequest asks one partition for the records that match and are listed behind After.
type ListRequest[Filter any] struct {
	Filter Filter    `json:"filter"`
	After  *Position `json:"after,omitempty"`
	Limit  int       `json:"limit"`
}

// Batch is the start of an answer. More says that asking again, after its last item, may give more.
type Batch[Item any] struct {
	Items []Item `json:"items"`
	More  bool   `json:"more,omitempty"`
}

// CallsAt lists the calls of one partition.
func CallsAt(partition int) bus.Endpoint[ListRequest[CallFilter], Batch[schemas.Call]] {
	return endpoint[ListRequest[CallFilter], Batch[schemas.Call]]("calls", partition)
}

// TransfersAt lists the transfers of one partition.
func TransfersAt(partition int) bus.Endpoint[ListRequest[TransferFilter], Batch[schemas.Transfer]] {
	return endpoint[ListRequest[TransferFilter], Batch[schemas.Transfer]]("transfers", partition)
}

// Calls returns one page of the calls that match, the newest first.
func (c Client) Calls(ctx context.Context, filter CallFilter) (CallPage, error) {
	partitions := everyPartition()
	if filter.CallID != "" {
		partitions = []int{ident.Partition(filter.CallID)}
	}
	calls, next, err := list(ctx, c, CallsAt, partitions, filter, filter.Page,
		func(call *schemas.Call) Position { return PositionOf(call.StartedAt, call.ID) })
	return CallPage{Calls: calls, Next: next}, err
}

// Transfers returns one page of the transfers that match, the newest first.
func (c Client) Transfers(ctx context.Context, filter TransferFilter) (TransferPage, error) {
	transfers, next, err := list(ctx, c, TransfersAt, everyPartition(), filter, filter.Page,
		func(t *schemas.Transfer) Position { return PositionOf(t.StartedAt, t.ID) })
	return TransferPage{Transfers: transfers, Next: next}, err
}

func everyPartition() []int {
	all := make([]int, ident.Partitions)
	for p := range all {
		all[p] = p
	}
	return all
}

const (
	defaultLimit = 50
	maxLimit     = 500
)

// list merges the partitions' lists. Each is asked for little more than its
// share of the page, and again if that runs out.
func list[Filter, Item any](ctx context.Context, c Client, at func(int) bus.Endpoint[ListRequest[Filter], Batch[Item]],
	partitions []int, filter Filter, page Page, position func(*Item) Position,
) (items []Item, next string, err error) {
	after, err := parseCursor(page.Next)
	if err != nil {
		return nil, "", err
	}
	limit := min(page.Limit, maxLimit)
	if limit <= 0 {
		limit = defaultLimit
	}
	batches, failures := make([]Batch[Item], len(partitions)), make([]error, len(partitions))
	fill := func(i int, after *Position, n int) {
		batches[i], failures[i] = ask(ctx, c, at(partitions[i]), ListRequest[Filter]{filter, after, n})
	}
	var asking sync.WaitGroup
	for i := range partitions {
		asking.Go(func() { fill(i, after, min(limit+1, 2*limit/len(partitions)+2)) })
	}
	asking.Wait()
	if err := firstOf(failures); err != nil {
		return nil, "", err
	}
	for items = []Item{}; ; {
		newest := -1
		for i, b := range batches {
			if len(b.Items) > 0 && (newest < 0 || position(&b.Items[0]).Compare(position(&batches[newest].Items[0])) < 0) {
				newest = i
			}
		}
		if newest < 0 {
			return items, "", nil
		}
		if len(items) == limit {
			return items, position(&items[limit-1]).cursor(), nil
		}
		b := &batches[newest]
		items, b.Items = append(items, b.Items[0]), b.Items[1:]
		if len(b.Items) == 0 && b.More {
			if fill(newest, new(position(&items[len(items)-1])), limit-len(items)+1); failures[newest] != nil {
				return nil, "", failures[newest]
			}
		}
	}
}

func firstOf(failures []error) error {
	for _, err := range failures {
		if err != nil {
			return err
		}
	}
	return nil
}

const (
	// patience is how long a partition may go without an owner before a query fails. It covers a handover.
	patience = 2 * time.Second
	// answerTime bounds the wait for an owner that has hung.
	answerTime = 10 * time.Second
)

// ask calls an endpoint, and again for a short while if its partition is between owners.
func ask[Req, Res any](ctx context.Context, c Client, e bus.Endpoint[Req, Res], req Req) (Res, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	giveUp := time.Now().Add(patience)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		res, err := e.Call(ctx, c.NATS, req)
		if bus.Code(err) != http.StatusServiceUnavailable || errors.Is(err, context.DeadlineExceeded) ||
			!c.NATS.IsConnected() || time.Now().After(giveUp) || !bus.Sleep(ctx, pause) {
			return res, err
		}
	}
}
