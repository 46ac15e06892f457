// Package checkpoint keeps the saved form of each partition in a stream.
//
// Segments are appended first, and count only once a head that lists them has
// been stored by compare-and-set. A new owner starts by storing the head again
// under its own token, after which no earlier owner can store another.
package checkpoint

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// Stream holds the checkpoints, on baton.checkpoint.<partition>.head and .segment.
const Stream = "BATON_CHECKPOINTS"

const (
	version = 1
	// partBytes keeps each message well under what NATS takes.
	partBytes   = 512 << 10
	requestTime = 3 * time.Second
	// purgeEvery spreads the cost of a purge over several checkpoints.
	purgeEvery = 12
)

var (
	// ErrFenced means that a later owner has claimed the partition.
	ErrFenced = errors.New("a later owner has claimed the checkpoint")
	// ErrLost means that the saved form is gone or damaged. The store is then empty, and takes a whole snapshot.
	ErrLost = errors.New("the checkpoint is lost")
)

// head is a stored format.
type head struct {
	Version int `json:"version"`
	// Token is that of the owner's lease, and Number counts its checkpoints.
	Token  uint64      `json:"token"`
	Number uint64      `json:"number"`
	Cursor feed.Cursor `json:"cursor"`
	// Segments holds, for each, the sequences of the messages that make it up.
	Segments [][]uint64      `json:"segments"`
	Table    json.RawMessage `json:"table,omitempty"`
}

// Store is one owner's access to the checkpoint of one partition.
type Store struct {
	js        jetstream.JetStream
	storage   config.NATS
	partition int
	token     uint64

	stream jetstream.Stream
	head   head
	// sequence is the head's in the stream.
	sequence uint64
}

// New returns a store for the holder of a lease. It must Claim before it can Save.
func New(js jetstream.JetStream, storage config.NATS, partition int, token uint64) *Store {
	return &Store{js: js, storage: storage, partition: partition, token: token}
}

func (s *Store) subject(kind string) string {
	return "baton.checkpoint." + strconv.Itoa(s.partition) + "." + kind
}

func (s *Store) open(ctx context.Context) (err error) {
	s.stream, err = s.js.Stream(ctx, Stream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		s.stream, err = s.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: Stream, Subjects: []string{"baton.checkpoint.*.*"}, Description: "The live calls of each partition",
			Storage: jetstream.FileStorage, Replicas: s.storage.Replicas, Metadata: map[string]string{"baton.format": bus.Format},
		})
	}
	if err != nil {
		return fmt.Errorf("stream %s: %w", Stream, err)
	}
	return nil
}

// read returns the stored head. One that is missing or damaged has version 0.
func (s *Store) read(ctx context.Context) (h head, sequence uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if err := s.open(ctx); err != nil {
		return h, 0, err
	}
	msg, err := s.stream.GetLastMsgForSubject(ctx, s.subject("head"))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return h, 0, nil
	} else if err != nil {
		return h, 0, fmt.Errorf("read %s: %w", s.subject("head"), err)
	}
	err = json.Unmarshal(msg.Data, &h)
	switch {
	case h.Version > version:
		return h, 0, fmt.Errorf("checkpoint of partition %d: %w %d: run the version of Baton that wrote it", s.partition, bus.ErrFormat, h.Version)
	case err != nil:
		h = head{}
	case h.Token > s.token:
		return h, 0, ErrFenced
	}
	return h, msg.Sequence, nil
}

func (s *Store) commit(ctx context.Context, h head) error {
	h.Version, h.Token = version, s.token
	data, err := json.Marshal(h)
	if err != nil {
		return err
	}
	sequence, err := s.publish(ctx, "head", data, jetstream.WithExpectLastSequencePerSubject(s.sequence))
	if err == nil {
		s.head, s.sequence = h, sequence
	}
	return err
}

func (s *Store) publish(ctx context.Context, kind string, data []byte, opts ...jetstream.PublishOpt) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	ack, err := s.js.Publish(ctx, s.subject(kind), data, append(opts, jetstream.WithRetryAttempts(0))...)
	if err != nil {
		return 0, fmt.Errorf("store %s: %w", s.subject(kind), err)
	}
	return ack.Sequence, nil
}

// Claim fences earlier owners out, and returns the partition's state with the
// place in the log that it has got to. With ErrLost, those are empty.
func (s *Store) Claim(ctx context.Context) (*projection.Table, feed.Cursor, error) {
	h, sequence, err := s.read(ctx)
	if err != nil {
		return nil, feed.Cursor{}, err
	}
	damaged := sequence != 0 && h.Version == 0
	s.sequence, h.Number = sequence, 0
	if err := s.commit(ctx, h); err != nil {
		return nil, feed.Cursor{}, err
	}
	table := projection.New(s.partition)
	if damaged {
		return table, feed.Cursor{}, fmt.Errorf("%w: its head cannot be read", ErrLost)
	} else if h.Table == nil {
		return table, feed.Cursor{}, nil
	}
	restored, err := s.load(ctx)
	if errors.Is(err, ErrLost) {
		s.head = head{}
		return table, feed.Cursor{}, err
	}
	return restored, h.Cursor, err
}

func (s *Store) load(ctx context.Context) (*projection.Table, error) {
	segments := make([][]byte, len(s.head.Segments))
	for i, parts := range s.head.Segments {
		var packed []byte
		for _, sequence := range parts {
			attempt, cancel := context.WithTimeout(ctx, requestTime)
			msg, err := s.stream.GetMsg(attempt, sequence)
			cancel()
			if errors.Is(err, jetstream.ErrMsgNotFound) || (err == nil && msg.Subject != s.subject("segment")) {
				return nil, fmt.Errorf("%w: message %d is missing", ErrLost, sequence)
			} else if err != nil {
				return nil, fmt.Errorf("read message %d of %s: %w", sequence, Stream, err)
			}
			packed = append(packed, msg.Data...)
		}
		var err error
		if segments[i], err = s2.Decode(nil, packed); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrLost, err)
		}
	}
	table, err := projection.Restore(s.partition, s.head.Table, segments)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrLost, err)
	}
	return table, nil
}

// Save stores the table's next snapshot. After any error but ErrLost and
// ErrFenced, call Retry with the same snapshot until it succeeds.
func (s *Store) Save(ctx context.Context, snapshot projection.Snapshot, cursor feed.Cursor) error {
	h := head{Number: s.head.Number + 1, Cursor: cursor, Table: snapshot.Head, Segments: slices.Clone(s.head.Segments[snapshot.Drop:])}
	for _, segment := range snapshot.Segments {
		var parts []uint64
		for part := range slices.Chunk(s2.EncodeSnappy(nil, segment), partBytes) {
			sequence, err := s.publish(ctx, "segment", part)
			if err != nil {
				return err
			}
			parts = append(parts, sequence)
		}
		h.Segments = append(h.Segments, parts)
	}
	if err := s.commit(ctx, h); err != nil {
		return err
	}
	if h.Number%purgeEvery == 1 {
		s.purge(ctx)
	}
	return nil
}

// Retry finds out what became of a Save that failed, and finishes it.
func (s *Store) Retry(ctx context.Context, snapshot projection.Snapshot, cursor feed.Cursor) error {
	h, sequence, err := s.read(ctx)
	switch {
	case err != nil:
		return err
	case h.Token == s.token && h.Number == s.head.Number+1: // only the acknowledgement was lost
		s.head, s.sequence = h, sequence
		return nil
	case sequence != s.sequence || (h.Token != s.token && s.head.Table != nil):
		s.head, s.sequence = head{Number: s.head.Number + 1}, sequence
		return fmt.Errorf("%w: stream %s was deleted or went backwards", ErrLost, Stream)
	}
	return s.Save(ctx, snapshot, cursor)
}

// purge removes old heads and segments, and those that a crash left without a head.
func (s *Store) purge(ctx context.Context) {
	oldest := s.sequence
	if len(s.head.Segments) > 0 {
		oldest = s.head.Segments[0][0]
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if oldest > 1 { // NATS takes a bound of 1 for none
		_ = s.stream.Purge(ctx, jetstream.WithPurgeSubject(s.subject("*")), jetstream.WithPurgeSequence(oldest)) // or the next one will
	}
}
