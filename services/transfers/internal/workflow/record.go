package workflow

import (
	"slices"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// The search attributes by which a transfer is found in the Temporal UI.
var (
	CallKey  = temporal.NewSearchAttributeKeyKeywordList("BatonCall")
	PartyKey = temporal.NewSearchAttributeKeyKeywordList("BatonParty")
	KindKey  = temporal.NewSearchAttributeKeyKeyword("BatonKind")
	StuckKey = temporal.NewSearchAttributeKeyBool("BatonStuck")
)

// Record returns the transfer's record as it starts.
func (o *Order) Record(now time.Time) schemas.Transfer {
	r := schemas.Transfer{
		ID: o.ID, Kind: o.Kind, State: schemas.TransferRunning, Origin: o.Origin, Leg: o.Transferor.Leg,
		Transferor: o.Transferor.AOR, Transferee: o.Transferee.AOR, Target: sipmsg.AOR(o.To),
		Attempts: []schemas.Attempt{}, WorkflowURL: o.URL, StartedAt: now,
	}
	for _, id := range []string{o.Transferor.Leg, o.Transferee.Leg, o.With.Leg, o.Target.Leg, o.Target.Call} {
		touch(&r, id)
	}
	return r
}

// touch lists the call of a leg or call id.
func touch(r *schemas.Transfer, id string) {
	if call := ident.CallOf(id); call != "" && !slices.Contains(r.Calls, call) {
		r.Calls = append(r.Calls, call)
	}
}

// Claims returns the legs that a transfer takes at its start. The transferee's comes first.
func (o *Order) Claims() []command.Claim {
	claims := []command.Claim{{Ref: o.Transferee.Ref, Keep: true}, {Ref: o.Transferor.Ref, Keep: o.Kind == schemas.Consult}}
	if o.Target.CallID != "" {
		claims = append(claims, command.Claim{Ref: o.Target.Ref, Call: o.Target.Call, Keep: true})
	}
	return claims
}

// Attributes returns the search attributes of a transfer with this record.
func (o *Order) Attributes(r *schemas.Transfer) []temporal.SearchAttributeUpdate {
	if !o.Searchable {
		return nil
	}
	parties := []string{r.Transferor, r.Transferee, r.Target, dialog.Name(r.Transferor), dialog.Name(r.Transferee), dialog.Name(r.Target)}
	return []temporal.SearchAttributeUpdate{
		CallKey.ValueSet(short(append([]string{o.Transferor.CallID}, r.Calls...))), PartyKey.ValueSet(short(parties)),
		KindKey.ValueSet(string(r.Kind)), StuckKey.ValueSet(r.Stuck),
	}
}

// short keeps a list inside Temporal's limit for one attribute, whatever a peer has put in it.
func short(values []string) []string {
	values = slices.DeleteFunc(values, func(v string) bool { return len(v) > 200 })
	return values[:min(len(values), 9)]
}

// publish brings the search attributes up to date.
func (t *transfer) publish() {
	if attributes := t.Attributes(&t.record); attributes != nil {
		if err := workflow.UpsertTypedSearchAttributes(t.ctx, attributes...); err != nil {
			workflow.GetLogger(t.ctx).Warn("cannot update the search attributes", "error", err)
		}
	}
}

func (t *transfer) startAttempt(method schemas.Method, to string) {
	t.record.Attempts = append(t.record.Attempts, schemas.Attempt{Method: method, To: sipmsg.WithoutPassword(to), StartedAt: t.now()})
}

func (t *transfer) endAttempt(status int) {
	t.record.Attempts[len(t.record.Attempts)-1].Status = status
}

func (t *transfer) targetName() string { return dialog.Name(t.record.Target) }
