package command

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
)

// Do sends a command and repeats it until it has a result, or ctx ends.
func Do(ctx context.Context, nc *nats.Conn, c Command) (Result, error) {
	for pause := 20 * time.Millisecond; ; {
		result, err := Try(ctx, nc, c)
		switch {
		case err == nil && result.Status != 0, err != nil && bus.Code(err) < 500:
			return result, err
		case err == nil:
			continue
		case !bus.Sleep(ctx, pause):
			return result, err
		}
		// Only the edge that made an offer holds the request, so it is asked for as long as it answers.
		if _, answered := errors.AsType[*bus.Error](err); !answered || c.Respond == nil {
			c.Edge = ""
		}
		pause = min(2*pause, 500*time.Millisecond)
	}
}

// Try sends a command once.
func Try(ctx context.Context, nc *nats.Conn, c Command) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*Patience)
	defer cancel()
	if c.Edge != "" {
		return AtEdge(c.Edge).Call(ctx, nc, c)
	}
	return AnyEdge.Call(ctx, nc, c)
}
