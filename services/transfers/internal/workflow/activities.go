package workflow

import (
	"context"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// Source is the CloudEvents source of what this service writes to the log.
const Source = "/baton/transfers"

// Activities are the workflow's local activities. Each runs again if the worker
// dies before its workflow task completes, so each is harmless to repeat.
type Activities struct {
	NATS *nats.Conn
	JS   jetstream.JetStream
	// Storage gives the number of replicas for the bucket of sights.
	Storage config.NATS
}

// Work is one step. Its parts are done in this order, and any may be missing.
type Work struct {
	Transfer string
	// CallID says which partition Step goes to.
	CallID   string
	Step     *dialog.Step
	Command  *command.Command
	Referrer *watch.Referrer
	Status   int
}

// Step logs a step, sends its command and tells the referrer.
func (a *Activities) Step(ctx context.Context, w Work) (result command.Result, err error) {
	if w.Step != nil {
		entry := siplog.NewJSON(siplog.Step, w.CallID, time.Now(), w.Step)
		entry.Source, entry.Transfer = Source, w.Transfer
		entry.Key = w.Transfer + "." + strconv.Itoa(w.Step.N) + "." + string(w.Step.Record.State)
		if err := Append(ctx, a.JS, entry); err != nil {
			return result, err
		}
	}
	if w.Command != nil {
		if result, err = command.Do(ctx, a.NATS, *w.Command); err != nil && bus.Code(err) < 500 {
			result, err = command.Result{Status: 500, Reason: err.Error()}, nil // asking again would not help
		}
	}
	if err == nil && w.Referrer != nil {
		err = w.Referrer.Report(ctx, a.NATS, w.Transfer, w.Status)
	}
	return result, err
}

// Append writes an entry to the log.
func Append(ctx context.Context, js jetstream.JetStream, entry siplog.Entry) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err := js.PublishMsg(ctx, entry.Msg())
	return err
}

// Look returns the state of what a transfer is watching.
func (a *Activities) Look(ctx context.Context, w watch.Watch) (watch.Sight, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	sight, err := watch.Look(ctx, query.Client{NATS: a.NATS}, &w)
	if err != nil {
		return sight, err
	}
	return a.firstSight(ctx, w, sight)
}
