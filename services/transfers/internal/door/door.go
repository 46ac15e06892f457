// Package door is where requests for call control come in: from the API, and as
// the REFERs and FEEDBACKs that the edge offers. It decides who may ask, and logs each result.
package door

import (
	"context"
	"log/slog"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/services/transfers/internal/act"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
)

// Door is safe for concurrent use.
type Door struct {
	*act.Actor
	Audit audit.Log
	Log   *slog.Logger
}

// longest bounds a deed. It outlasts a re-INVITE that times out, and leaves time to answer the API.
const longest = 50 * time.Second

func do(ctx context.Context, deed act.Deed) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	return deed(ctx)
}

// about notes the leg that a request turned out to name.
func about(asked *audit.Asked, l act.Leg) {
	asked.Party, asked.Leg, asked.Call, asked.CallID = l.Party, l.ID, l.Call.ID, l.Group.CallID
}

// tell logs and reports how a request ended, unless a workflow will. It does so even while the service stops.
func (d *Door) tell(ctx context.Context, asked audit.Asked, status int, err error) {
	result := command.Result{Status: status}
	switch {
	case err != nil:
		refusal := verb.RefusalOf(err)
		result = command.Result{Status: refusal.Status, Reason: refusal.Why}
	case status == act.Pending:
		return
	case status == act.Started:
		asked.Referrer = nil
	}
	// Its client will repeat it, and the result then belongs in the call's partition, where events are numbered afresh.
	if asked.Via == verb.ViaHTTP && asked.Call == "" && result.Status == verb.Unavailable {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	for {
		if err = d.Audit.Tell(ctx, asked, result); err == nil {
			return
		} else if !bus.Sleep(ctx, 200*time.Millisecond) {
			d.Log.Warn("cannot tell the result of an action", "verb", asked.Verb, "by", asked.By, "call", asked.Call, "status", result.Status, "error", err)
			return
		}
	}
}
