// Package bus is how services meet on NATS: the streams, and typed requests.
package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/schemas"
)

// Format is the version of what Baton keeps in streams and buckets. It stands in
// their metadata, so that an older Baton refuses what a newer one has changed.
const Format = "1"

const formatKey = "baton.format"

// ErrFormat is returned for a stream that another version of Baton laid out.
var ErrFormat = errors.New("unknown stored format")

// Streams creates both streams, or brings their limits up to date.
func Streams(ctx context.Context, nc *nats.Conn, cfg config.NATS) (jetstream.JetStream, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	for _, want := range []jetstream.StreamConfig{
		{
			Name: schemas.StreamSIP, Subjects: []string{schemas.SubjectsSIP},
			Description: "Every SIP message, and whatever else call state follows from",
			MaxAge:      cfg.Log.MaxAge, MaxBytes: cfg.Log.MaxBytes, Duplicates: 30 * time.Second,
		},
		{
			Name: schemas.StreamEvents, Subjects: []string{schemas.SubjectsEvents},
			Description: "Call, transfer and action events",
			MaxAge:      cfg.Events.MaxAge, MaxBytes: cfg.Events.MaxBytes, Duplicates: 10 * time.Second,
		},
	} {
		if want.MaxAge > 0 {
			want.Duplicates = min(want.Duplicates, want.MaxAge)
		}
		want.Storage, want.Replicas = jetstream.FileStorage, cfg.Replicas
		want.Metadata = map[string]string{formatKey: Format}
		if err := ensure(ctx, js, want); err != nil {
			return nil, fmt.Errorf("stream %s: %w", want.Name, err)
		}
	}
	return js, nil
}

func ensure(ctx context.Context, js jetstream.JetStream, want jetstream.StreamConfig) error {
	stream, err := js.Stream(ctx, want.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		_, err = js.CreateStream(ctx, want)
		return err
	} else if err != nil {
		return err
	}
	have := stream.CachedInfo().Config
	if format := have.Metadata[formatKey]; format != Format {
		return fmt.Errorf("%w %q: run the version of Baton that made it", ErrFormat, format)
	}
	if have.MaxAge == want.MaxAge && have.MaxBytes == want.MaxBytes && have.Replicas == want.Replicas {
		return nil
	}
	have.MaxAge, have.MaxBytes, have.Replicas, have.Duplicates = want.MaxAge, want.MaxBytes, want.Replicas, want.Duplicates
	_, err = js.UpdateStream(ctx, have)
	return err
}

// Bucket opens a key-value bucket, and creates it if it is missing.
func Bucket(ctx context.Context, js jetstream.JetStream, cfg config.NATS, want jetstream.KeyValueConfig) (jetstream.KeyValue, error) {
	kv, err := js.KeyValue(ctx, want.Bucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		want.Storage, want.Replicas = jetstream.FileStorage, cfg.Replicas
		want.Metadata = map[string]string{formatKey: Format}
		kv, err = js.CreateKeyValue(ctx, want)
	}
	if err != nil {
		return nil, fmt.Errorf("bucket %s: %w", want.Bucket, err)
	}
	return kv, nil
}
