package dialogs

import (
	"strings"

	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// published counts and logs an event once it is stored. Calls are too many to log unasked.
func (r *replica) published(e *projection.Event) {
	r.metrics.published(e)
	if strings.HasPrefix(e.Type, "baton.transfer.") {
		r.Log.Info("transfer event", "type", e.Type, "transfer", e.Subject, "calls", e.Calls)
	} else if e.Call != nil {
		r.Log.Debug("call ended", "call", e.Subject, "call_id", e.Call.CallID, "reason", e.Call.End.Reason)
	}
}
