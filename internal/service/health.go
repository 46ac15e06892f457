package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Health collects the readiness checks of a process. The zero value is ready to use.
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

// Ready returns nil if every check passes.
func (h *Health) Ready(ctx context.Context) error {
	h.mu.Lock()
	checks := maps.Clone(h.checks)
	h.mu.Unlock()
	var failures []error
	for _, name := range slices.Sorted(maps.Keys(checks)) {
		if err := checks[name](ctx); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}
