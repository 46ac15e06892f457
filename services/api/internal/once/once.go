// Package once makes a request with an Idempotency-Key give one result, on every replica.
//
// The first use of a key stores the control.Caller key that the request goes out
// under. A repeat that finds no result yet, because the first is still running or
// its replica died, asks again under that same key, which the transfers service
// acts on only once. So there is no lock to expire.
package once

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

const (
	bucket = "BATON_REQUESTS"
	kept   = 24 * time.Hour
	// patience bounds each use of the bucket.
	patience = 5 * time.Second
)

// Ledger remembers requests and their results. The zero value is ready to Open.
type Ledger struct {
	kv atomic.Pointer[jetstream.KeyValue]
}

// Open finds or creates the bucket.
func (l *Ledger) Open(ctx context.Context, js jetstream.JetStream, cfg config.NATS) error {
	kv, err := bus.Bucket(ctx, js, cfg, jetstream.KeyValueConfig{
		Bucket: bucket, Description: "Results of HTTP requests, by Idempotency-Key", TTL: kept,
	})
	if err == nil {
		l.kv.Store(&kv)
	}
	return err
}

// Ready fails until Open has succeeded.
func (l *Ledger) Ready() error {
	if l.kv.Load() == nil {
		return errors.New("waiting for JetStream")
	}
	return nil
}

// Request identifies one request.
type Request struct {
	// By keeps the keys of different tokens apart. An empty Key remembers nothing.
	By, Key string
	// Content is the same for a true repeat, and differs for any other request.
	Content string
}

// record is a stored format.
type record[Res any] struct {
	Content string     `json:"content"`
	Key     string     `json:"key"`
	Result  *Res       `json:"result,omitempty"`
	Refusal *bus.Error `json:"refusal,omitempty"`
}

func (r *record[Res]) settled() bool { return r.Result != nil || r.Refusal != nil }

func (r *record[Res]) outcome() (res Res, err error) {
	if r.Refusal != nil {
		return res, r.Refusal
	}
	return *r.Result, nil
}

// Do returns the first result of a request, and calls ask if there is none yet.
func Do[Res any](ctx context.Context, l *Ledger, req Request, ask func(key string) (Res, error)) (res Res, err error) {
	if req.Key == "" {
		return ask(rand.Text())
	}
	if err := l.Ready(); err != nil {
		return res, problem.From("NATS", err)
	}
	kv, name, content := *l.kv.Load(), ident.Hash(40, req.By, req.Key), ident.Hash(40, req.Content)
	r := record[Res]{Content: content, Key: rand.Text()}
	revision, err := swap(ctx, kv, name, 0, &r)
	switch {
	case err != nil:
		return res, problem.From("NATS", err)
	case r.Content != content:
		return res, problem.Invalid("header.Idempotency-Key", "was used for a different request: choose a new key")
	case r.settled():
		return r.outcome()
	}
	res, err = ask(r.Key)
	if code := bus.Code(err); code == http.StatusServiceUnavailable || code == http.StatusInternalServerError {
		return res, err // no result, so a repeat should try again
	}
	if r.Refusal, _ = errors.AsType[*bus.Error](err); err == nil {
		r.Result = &res
	}
	if _, failure := swap(context.WithoutCancel(ctx), kv, name, revision, &r); failure != nil || !r.settled() {
		return res, err // it is done all the same, and a repeat still has the key
	}
	return r.outcome()
}

// swap stores r over a revision, or with 0 where there is nothing. If another
// request got there first, it reads that one's record into r instead.
func swap[Res any](ctx context.Context, kv jetstream.KeyValue, name string, revision uint64, r *record[Res]) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	data, err := json.Marshal(r)
	if err != nil {
		return 0, err
	}
	revision, err = kv.Update(ctx, name, data, revision)
	if err == nil {
		return revision, nil
	}
	entry, missing := kv.Get(ctx, name)
	if missing != nil {
		return 0, fmt.Errorf("bucket %s: %w", bucket, err)
	}
	*r = record[Res]{}
	return entry.Revision(), json.Unmarshal(entry.Value(), r)
}
