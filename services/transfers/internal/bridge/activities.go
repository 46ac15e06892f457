package bridge

import (
	"context"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// activities run again if the worker dies, so each is harmless to repeat.
type activities struct{ log audit.Log }

// Command sends a command to the edge.
func (a *activities) Command(ctx context.Context, c command.Command) (command.Result, error) {
	result, err := command.Do(ctx, a.log.NATS, c)
	if err != nil && bus.Code(err) < 500 {
		return command.Result{Status: 500, Reason: err.Error()}, nil // asking again would not help
	}
	return result, err
}

// Await returns once a watch is met, or after a time short enough for a worker that is stopping.
func (a *activities) Await(ctx context.Context, cause string, w watch.Watch) (watch.Sight, error) {
	started := time.Now()
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		sight, err := watch.Look(ctx, query.Client{NATS: a.log.NATS}, &w)
		if err != nil || w.Until.Met(sight) || time.Since(started) > 2*time.Second {
			return sight, err
		}
		if w.Progress != nil && sight.TargetStatus == 180 {
			_ = w.Progress.Report(ctx, a.log.NATS, cause, 180) // the call matters more than its progress
			w.Progress = nil
		}
		if !bus.Sleep(ctx, pause) {
			return sight, ctx.Err()
		}
	}
}

// Live says which of these legs are still in their calls.
func (a *activities) Live(ctx context.Context, legs []dialog.Ref) ([]bool, error) {
	live := make([]bool, len(legs))
	for i, ref := range legs {
		g, err := query.Client{NATS: a.log.NATS}.Group(ctx, query.GroupRequest{CallID: ref.CallID, Fresh: true})
		if bus.NotFound(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		_, l := g.Leg(ref.Leg)
		live[i] = l != nil && l.Live()
	}
	return live, nil
}

// Ping reports whether a leg's party still knows its dialog, and says so within seconds.
func (a *activities) Ping(ctx context.Context, id string, leg dialog.Ref) (bool, error) {
	for range 2 {
		result, err := command.Try(ctx, a.log.NATS, command.Command{ID: id, Leg: leg, Inject: &command.Inject{Method: sipmsg.Options}})
		if err != nil || result.Status != 0 {
			return result.Status != 408 && result.Status != command.Gone && result.Status != 503, err
		}
	}
	return false, nil
}

// Tell logs a verb's result and reports it.
func (a *activities) Tell(ctx context.Context, asked audit.Asked, result command.Result) error {
	return a.log.Tell(ctx, asked, result)
}
