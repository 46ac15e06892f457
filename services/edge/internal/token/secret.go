package token

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"
)

// Bucket holds the secret that edges agree on when none is configured.
var Bucket = jetstream.KeyValueConfig{Bucket: "BATON_EDGE", Description: "What the edges share"}

const secretKey = "secret"

// Secret is the key behind every signature.
type Secret struct {
	// keys holds the current key first, and then one that this edge used before it met the others.
	keys atomic.Pointer[[]string]
	// file is "" for a configured secret.
	file string
}

// NewSecret returns the configured secret. With none, it returns the one kept in
// dir, so that an edge can start and carry calls while NATS is down.
func NewSecret(configured, dir string) (*Secret, error) {
	s := &Secret{}
	if configured != "" {
		s.keys.Store(&[]string{configured})
		return s, nil
	}
	s.file = filepath.Join(dir, secretKey)
	key, err := os.ReadFile(s.file)
	if errors.Is(err, os.ErrNotExist) || (err == nil && len(key) == 0) {
		key = []byte(rand.Text())
		err = os.WriteFile(s.file, key, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("keep the edge's secret: %w", err)
	}
	s.keys.Store(&[]string{string(key)})
	return s, nil
}

// Agree offers this edge's secret to the others, or takes theirs if they were first.
func (s *Secret) Agree(ctx context.Context, kv jetstream.KeyValue) error {
	if s.file == "" {
		return nil
	}
	if _, err := kv.Create(ctx, secretKey, s.Bytes()); !errors.Is(err, jetstream.ErrKeyExists) {
		return err
	}
	shared, err := kv.Get(ctx, secretKey)
	if err != nil || string(shared.Value()) == s.current() {
		return err
	}
	s.keys.Store(&[]string{string(shared.Value()), s.current()})
	return os.WriteFile(s.file, shared.Value(), 0o600)
}

// Bytes returns the current key.
func (s *Secret) Bytes() []byte { return []byte(s.current()) }

func (s *Secret) current() string { return s.all()[0] }
func (s *Secret) all() []string   { return *s.keys.Load() }
