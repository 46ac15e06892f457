package config

import (
	"context"
	"log/slog"
	"os"
	"reflect"
	"sync"
	"time"
)

const pollInterval = 500 * time.Millisecond

// Reloader keeps a Live in step with its Source.
type Reloader struct {
	Live   *Live
	source Source

	mu sync.Mutex
	// first is the configuration as it was read at the start, before any amendment.
	first      *Config
	amendments []func(*Config)
	loaded     version
}

// version tells one state of a file from the next. It is zero for a missing file.
type version struct{ modified, size int64 }

// Open loads the configuration for a process that will follow its changes.
func (s Source) Open() (*Reloader, error) {
	loaded := s.version()
	c, err := s.Load()
	if err != nil {
		return nil, err
	}
	return &Reloader{Live: NewLive(c), source: s, first: c, loaded: loaded}, nil
}

func (s Source) version() version {
	info, err := os.Stat(s.Path)
	if err != nil {
		return version{}
	}
	return version{info.ModTime().UnixNano(), info.Size()}
}

// Amend changes the configuration now and after each reload, for what only the
// running process knows, such as its ports. The change must replace a slice, not write into it.
func (r *Reloader) Amend(change func(*Config)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.amendments = append(r.amendments, change)
	next := *r.Live.Get()
	change(&next)
	r.Live.Set(&next)
}

// Reload reads the source again, and returns the changed settings that need a
// restart and so keep their value. After an error nothing has changed.
func (r *Reloader) Reload() (kept []string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.loaded = r.source.version()
	next, err := r.source.Load()
	if err != nil {
		return nil, err
	}
	keep(&kept, "listeners", &next.Listeners, r.first.Listeners)
	keep(&kept, "secret", &next.Secret, r.first.Secret)
	keep(&kept, "journal", &next.Journal, r.first.Journal)
	keep(&kept, "http.address", &next.HTTP.Address, r.first.HTTP.Address)
	keep(&kept, "http.tls", &next.HTTP.TLS, r.first.HTTP.TLS)
	keep(&kept, "nats", &next.NATS, r.first.NATS)
	keep(&kept, "temporal", &next.Temporal, r.first.Temporal)
	keep(&kept, "telemetry.log_format", &next.Telemetry.LogFormat, r.first.Telemetry.LogFormat)
	keep(&kept, "telemetry.otlp", &next.Telemetry.OTLP, r.first.Telemetry.OTLP)
	// A file that moves to loopback and drops its credentials is valid, but the old sockets are still open.
	v := validator{report: newReport()}
	v.exposure(next, r.source)
	if err := v.err(r.source.Path); err != nil {
		return nil, err
	}
	for _, change := range r.amendments {
		change(next)
	}
	r.Live.Set(next)
	return kept, nil
}

func keep[T any](kept *[]string, name string, setting *T, old T) {
	if !reflect.DeepEqual(*setting, old) {
		*kept = append(*kept, name)
		*setting = old
	}
}

// Watch reloads when the file changes and on each signal, until ctx ends.
func (r *Reloader) Watch(ctx context.Context, signals <-chan os.Signal, log *slog.Logger) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	var previous version
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		case <-poll.C:
			// The first half of a file is often valid too, so wait until it has stopped changing.
			now := r.source.version()
			settled := now == previous
			if previous = now; !settled || r.hasLoaded(now) {
				continue
			}
		}
		kept, err := r.Reload()
		if err != nil {
			log.Error("keeping the previous configuration", "error", err)
			continue
		}
		if len(kept) > 0 {
			log.Warn("these settings change only on a restart", "settings", kept)
		}
		log.Info("configuration reloaded", "file", r.source.Path)
	}
}

func (r *Reloader) hasLoaded(v version) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.loaded == v
}
