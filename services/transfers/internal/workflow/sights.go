package workflow

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.temporal.io/sdk/activity"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// sights holds what each Look saw, as JSON.
var sights = jetstream.KeyValueConfig{Bucket: "BATON_SIGHTS", Description: "What transfers saw when they looked at their calls", TTL: 24 * time.Hour}

// firstSight returns what the running Look saw the first time that it ran, which may be now.
//
// Temporal records a local activity's result only with its workflow task. If the worker dies
// first, the task runs again, and a new look would see the effects of the steps that followed
// the old one. The workflow would then take another path than the one that the phones are on.
func (a *Activities) firstSight(ctx context.Context, w watch.Watch, now watch.Sight) (first watch.Sight, err error) {
	bucket, err := bus.Bucket(ctx, a.JS, a.Storage, sights) // each time, so that a deleted one is made again
	if err != nil {
		return first, err
	}
	value, err := json.Marshal(now)
	if err != nil {
		return first, err
	}
	info := activity.GetInfo(ctx)
	key := ident.Hash(40, info.WorkflowExecution.ID, info.WorkflowExecution.RunID, info.ActivityID, strconv.Itoa(w.N))
	if _, err = bucket.Create(ctx, key, value); !errors.Is(err, jetstream.ErrKeyExists) {
		return now, err
	}
	stored, err := bucket.Get(ctx, key)
	if err != nil {
		return first, err
	}
	err = json.Unmarshal(stored.Value(), &first)
	return first, err
}
