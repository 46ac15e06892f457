package subscription

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
)

const (
	// afterlife is how long the remains of a subscription are kept. No repeat of a request comes later.
	afterlife = 5 * time.Minute
	// storing bounds one read or write.
	storing = 3 * time.Second
)

// Bucket holds one record for each subscription, as JSON, under PARTITION.HASH.
var Bucket = jetstream.KeyValueConfig{
	Bucket: "BATON_SUBSCRIPTIONS", Description: "SIP subscriptions",
	LimitMarkerTTL: time.Second, // allows a time to live for each key
}

type store struct {
	js     jetstream.JetStream
	bucket jetstream.KeyValue
}

// stored is a record at a revision. Its record is Over if the key has none.
type stored struct {
	record
	key      string
	revision uint64
}

func decode(entry jetstream.KeyValueEntry) (stored, error) {
	s := stored{key: entry.Key(), revision: entry.Revision()}
	if json.Unmarshal(entry.Value(), &s.record) != nil || s.Format != format {
		return s, fmt.Errorf("key %s of bucket %s: %w: run the version of Baton that wrote it, or delete it", s.key, Bucket.Bucket, bus.ErrFormat)
	}
	return s, nil
}

func (st store) get(ctx context.Context, key string) (stored, error) {
	ctx, cancel := context.WithTimeout(ctx, storing)
	defer cancel()
	entry, err := st.bucket.Get(ctx, key)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return stored{key: key, record: record{Over: true}}, nil
	} else if err != nil {
		return stored{}, err
	}
	return decode(entry)
}

// put writes r if the key is still at this revision, which is 0 for a key with no record.
func (st store) put(ctx context.Context, key string, r record, revision uint64) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, storing)
	defer cancel()
	r.Format = format
	value, err := json.Marshal(r)
	switch {
	case err != nil:
		return 0, err
	case revision == 0 && r.Over: // nothing is there to end
		return 0, nil
	case revision == 0:
		return st.bucket.Create(ctx, key, value)
	case !r.Over:
		return st.bucket.Update(ctx, key, value, revision)
	}
	// The bucket's own Update takes no time to live.
	ack, err := st.js.Publish(ctx, "$KV."+Bucket.Bucket+"."+key, value,
		jetstream.WithExpectLastSequencePerSubject(revision), jetstream.WithMsgTTL(afterlife))
	if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}

// list returns a partition's subscriptions. Those that it cannot read go to unreadable.
func (st store) list(ctx context.Context, partition int, unreadable func(error)) ([]stored, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	watcher, err := st.bucket.Watch(ctx, strconv.Itoa(partition)+".*", jetstream.IgnoreDeletes())
	if err != nil {
		return nil, err
	}
	var all []stored
	whole := false
	for entry := range watcher.Updates() { // read to the end, or the watcher's goroutine could block for ever
		if entry == nil {
			whole = true
			cancel()
		} else if whole {
			continue
		} else if s, err := decode(entry); err != nil {
			unreadable(err)
		} else if !s.Over {
			all = append(all, s)
		}
	}
	if !whole {
		return nil, fmt.Errorf("bucket %s: the list of partition %d broke off", Bucket.Bucket, partition)
	}
	return all, nil
}
