package start

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/temporal"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Steer passes a verb to a transfer's workflow. It returns the record once that
// shows the verb's first effect, or soon after if it does not.
func (s *Starter) Steer(ctx context.Context, req control.Steer) (schemas.Transfer, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	before, err := s.dialogs().Transfer(ctx, req.Transfer)
	if err == nil {
		err = steerable(before, req)
	}
	if err != nil {
		return before, err
	}
	verb := workflow.Verb{Key: req.Key, By: req.By, Verb: req.Verb, Style: cmp.Or(req.Style, schemas.StyleAttended), To: req.To}
	if err := s.Temporal.SignalWorkflow(ctx, req.Transfer, "", workflow.VerbSignal, verb); temporal.Finished(err) {
		return before, bus.Errorf(http.StatusConflict, "the transfer has ended")
	} else if err != nil {
		return before, errTemporalDown
	}
	record := before
	for range 50 {
		if !bus.Sleep(ctx, 20*time.Millisecond) {
			break
		}
		if now, err := s.dialogs().Transfer(ctx, req.Transfer); err == nil {
			record = now
		}
		if record.Waiting == nil || before.Waiting == nil || !record.Waiting.Since.Equal(before.Waiting.Since) {
			break
		}
	}
	return record, nil
}

func steerable(t schemas.Transfer, req control.Steer) error {
	conflict := func(why string) error { return bus.Errorf(http.StatusConflict, "%s", why) }
	// Until its first attempt, a consultative transfer is ringing or consulting its target.
	consulting := t.Kind == schemas.Consult && len(t.Attempts) == 0
	switch {
	case t.State.Ended():
		return conflict("the transfer has ended: it is " + string(t.State))
	case t.Origin == schemas.FromRelay:
		return conflict("the phones are doing this transfer themselves, and Baton only watches it")
	case req.Verb == workflow.Cancel:
	case req.Verb == workflow.Complete && !consulting:
		return conflict("only a consultation can be completed")
	case req.Verb == workflow.Swap && t.State != schemas.TransferConsulting:
		return conflict("only a consultation that the target has answered can be swapped")
	case req.Verb == workflow.Retry && (len(t.Attempts) == 0 || t.Attempts[len(t.Attempts)-1].Method == schemas.MethodRecall):
		return conflict("the transfer has no attempt under way to retry")
	case req.Verb == workflow.Retry && req.To != "":
		return checkTarget(req.To)
	case req.Verb != workflow.Complete && req.Verb != workflow.Swap && req.Verb != workflow.Retry:
		return bus.Errorf(http.StatusNotFound, "a transfer has no verb %q", req.Verb)
	}
	return nil
}
