package bus

import (
	"context"
	"errors"
	"log/slog"
	"time"
)

// Await calls try, with a deadline each time, until it succeeds or ctx ends. It
// is how a service waits for what it needs, and it logs why now and then.
func Await(ctx context.Context, log *slog.Logger, what string, try func(context.Context) error) error {
	said := time.Now().Add(-9 * time.Second) // quiet about a wait of under a second
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		attempt, cancel := context.WithTimeout(ctx, 3*time.Second)
		err := try(attempt)
		cancel()
		if err == nil || errors.Is(err, ErrFormat) {
			return err
		}
		if ctx.Err() == nil && time.Since(said) > 10*time.Second {
			said = time.Now()
			log.Warn("waiting for "+what, "error", err)
		}
		if !Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

// Sleep waits for d, and returns false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// Signal wakes whoever waits on a channel with room for one, and never blocks.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
