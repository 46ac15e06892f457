// Package audit tells how a verb ended: to the log, and to a controller that waits for NOTIFYs.
package audit

import (
	"context"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Asked is one request for a verb. Its JSON is a stored format.
type Asked struct {
	// Action lacks its result and time. Its ID is the cause of the verb's commands.
	schemas.Action
	CallID string `json:"call_id,omitempty"`
	// Referrer is set once a REFER that wants NOTIFYs has been accepted.
	Referrer *watch.Referrer `json:"referrer,omitempty"`
}

// New describes a request. The key is the same for a repeat of it, and for no other.
func New(key, verb, by, via string) *Asked {
	return &Asked{Action: schemas.Action{ID: "a" + ident.Hash(20, via, key), Verb: verb, By: by, Via: via}}
}

// Log is safe for concurrent use.
type Log struct {
	NATS *nats.Conn
	JS   jetstream.JetStream
}

// Tell logs a result, and then reports it to the referrer, if there is one. It is harmless to repeat.
func (l Log) Tell(ctx context.Context, asked Asked, result command.Result) error {
	action := asked.Action
	action.Status, action.Reason, action.Time = result.Status, result.Reason, siplog.Stamp(time.Now())
	entry := siplog.NewJSON(siplog.Action, asked.CallID, action.Time, action)
	entry.Source, entry.Key = workflow.Source, action.ID+"."+strconv.Itoa(action.Status)
	if partition, ok := ident.PartitionOf(action.Call); ok {
		entry.Partition = partition
	}
	if err := workflow.Append(ctx, l.JS, entry); err != nil || asked.Referrer == nil {
		return err
	}
	return asked.Referrer.Report(ctx, l.NATS, action.ID, result.Status)
}
