package certs

import (
	"log/slog"
	"os"
	"slices"
	"sync"
)

// reloading is a value parsed from files. A stat per use is cheap beside a handshake.
type reloading[T any] struct {
	paths []string
	read  func() (T, error)

	mu     sync.Mutex
	stamps []stamp
	value  T
}

// stamp tells one version of a file from the next. It is zero for a missing file.
type stamp struct{ modified, size int64 }

func load[T any](read func() (T, error), paths ...string) (*reloading[T], error) {
	r := &reloading[T]{paths: paths, read: read, stamps: stamps(paths)}
	var err error
	r.value, err = read()
	return r, err
}

// get returns the last value that could be read: a renewal writes the
// certificate and the key one after the other, and they do not match in between.
func (r *reloading[T]) get() T {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now := stamps(r.paths); !slices.Equal(now, r.stamps) {
		r.stamps = now
		if value, err := r.read(); err != nil {
			slog.Warn("keeping the previous TLS files", "error", err)
		} else {
			r.value = value
		}
	}
	return r.value
}

func stamps(paths []string) []stamp {
	all := make([]stamp, len(paths))
	for i, path := range paths {
		if info, err := os.Stat(path); err == nil {
			all[i] = stamp{info.ModTime().UnixNano(), info.Size()}
		}
	}
	return all
}
