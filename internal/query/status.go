package query

import (
	"context"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
)

// PartitionStatus is what a partition's owner says of it.
type PartitionStatus struct {
	Partition int `json:"partition"`
	// Owner is the replica's name. It is empty if none answered, and so is all that follows.
	Owner string `json:"owner"`
	// Sequence is that of the last entry folded, and Lag the number of entries known to wait behind it.
	Sequence uint64 `json:"sequence"`
	Lag      uint64 `json:"lag"`
	// Indexing is true while ended calls are being read back from the log, and lists may lack some.
	Indexing bool `json:"indexing,omitempty"`
	Counts
}

// Counts sums up what is going on.
type Counts struct {
	LiveCalls int `json:"live_calls"`
	// RunningTransfers includes those that are consulting or stuck.
	RunningTransfers int `json:"running_transfers"`
	StuckTransfers   int `json:"stuck_transfers"`
	// OldestWait is when the longest wait of any transfer began.
	OldestWait time.Time `json:"oldest_wait,omitzero"`
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.LiveCalls += other.LiveCalls
	c.RunningTransfers += other.RunningTransfers
	c.StuckTransfers += other.StuckTransfers
	if !other.OldestWait.IsZero() && (c.OldestWait.IsZero() || other.OldestWait.Before(c.OldestWait)) {
		c.OldestWait = other.OldestWait
	}
}

// Status holds every partition's status, in order, and their totals.
type Status struct {
	Partitions []PartitionStatus `json:"partitions"`
	Lag        uint64            `json:"lag"`
	Counts
}

// StatusAt answers with the status of one partition.
func StatusAt(partition int) bus.Endpoint[struct{}, PartitionStatus] {
	return endpoint[struct{}, PartitionStatus]("status", partition)
}

// Status asks every partition once. One that does not answer is shown with no
// Owner, and the error is set only if none does.
func (c Client) Status(ctx context.Context) (Status, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	status, failures := Status{Partitions: make([]PartitionStatus, ident.Partitions)}, make([]error, ident.Partitions)
	var asking sync.WaitGroup
	for p := range status.Partitions {
		asking.Go(func() {
			status.Partitions[p], failures[p] = StatusAt(p).Call(ctx, c.NATS, struct{}{})
			status.Partitions[p].Partition = p
		})
	}
	asking.Wait()
	err := failures[0]
	for p, s := range status.Partitions {
		status.Add(s.Counts)
		if status.Lag += s.Lag; failures[p] == nil {
			err = nil
		}
	}
	return status, err
}
