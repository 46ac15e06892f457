package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Health collects the readiness checks of a process. The zero value has none.
type Health struct {
	mu     sync.Mutex
	checks map[string]func(context.Context) error
}

// Check adds or replaces a check, which returns why the named part is not ready.
// Each service sets one under its own name.
func (h *Health) Check(name string, check func(context.Context) error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.checks == nil {
		h.checks = map[string]func(context.Context) error{}
	}
	h.checks[name] = check
}

// Ready returns nil if every check passes. With none set, no service has started yet.
func (h *Health) Ready(ctx context.Context) error {
	h.mu.Lock()
	checks := maps.Clone(h.checks)
	h.mu.Unlock()
	if len(checks) == 0 {
		return errors.New("starting")
	}
	var failures []error
	for _, name := range slices.Sorted(maps.Keys(checks)) {
		if err := checks[name](ctx); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}
