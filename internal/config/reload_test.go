package config_test

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/config"
)

func open(t *testing.T, text string) (*config.Reloader, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "baton.yaml")
	write(t, path, text)
	r, err := config.Source{Path: path, ServesSIP: true, ServesAPI: true}.Open()
	if err != nil {
		t.Fatal(err)
	}
	return r, path
}

func TestReloadKeepsWhatNeedsARestart(t *testing.T) {
	r, path := open(t, "")
	r.Amend(func(c *config.Config) { c.HTTP.Address = "127.0.0.1:1234" })
	write(t, path, alice+"nats: {replicas: 3}")
	kept, err := r.Reload()
	if err != nil || !slices.Equal(kept, []string{"nats"}) {
		t.Fatalf("kept %v, %v", kept, err)
	}
	if c := r.Live.Get(); c.User("alice") == nil || c.NATS.Replicas != 1 || c.HTTP.Address != "127.0.0.1:1234" {
		t.Errorf("got %+v", c)
	}
}

func TestABadReloadChangesNothing(t *testing.T) {
	r, path := open(t, alice+"listeners: [{transport: udp, address: \"192.0.2.1:5060\"}]")
	before := r.Live.Get()
	// The empty file is valid by itself, but would leave the listener that is still open unguarded.
	for _, text := range []string{"users: 3", ""} {
		write(t, path, text)
		if _, err := r.Reload(); err == nil || r.Live.Get() != before {
			t.Errorf("%q was taken: %v", text, err)
		}
	}
}

func TestWatchFollowsTheFile(t *testing.T) {
	r, path := open(t, "")
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() { r.Watch(ctx, nil, slog.New(slog.DiscardHandler)) })
	write(t, path, alice)
	for r.Live.Get().User("alice") == nil {
		select {
		case <-ctx.Done():
			t.Fatal("the new user never appeared")
		case <-time.After(10 * time.Millisecond):
		}
	}
}
