package routes

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/api/internal/guard"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

// verbKey holds, in an operation's metadata, the verb for an Action.
const verbKey = "verb"

type identityKey struct{}

func needs(scope string) []map[string][]string { return []map[string][]string{{"token": {scope}}} }

func identity(ctx context.Context) guard.Identity {
	who, _ := ctx.Value(identityKey{}).(guard.Identity)
	return who
}

func (r *routes) identify(ctx huma.Context) (guard.Identity, bool) {
	return guard.Identify(r.Config.Get().HTTP.Tokens, ctx.Header("Authorization"))
}

// authorize enforces the scope that each operation declares.
func (r *routes) authorize(ctx huma.Context, next func(huma.Context)) {
	_, w := humago.Unwrap(ctx)
	scope := ctx.Operation().Security[0]["token"][0]
	who, known := r.identify(ctx)
	switch {
	case !known:
		w.Header().Set("WWW-Authenticate", `Bearer realm="baton"`)
		problem.Write(w, problem.New(http.StatusUnauthorized, "the token is missing or not known: send Authorization: Bearer TOKEN"))
	case !who.May(scope):
		refusal := problem.New(http.StatusForbidden, "%s lacks the %s scope", who.By, scope)
		if verb, controls := ctx.Operation().Metadata[verbKey].(string); controls {
			r.logRefusal(ctx, schemas.Action{Verb: verb, By: who.By, Status: refusal.Status, Reason: refusal.Detail})
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="baton", error="insufficient_scope", scope="`+scope+`"`)
		problem.Write(w, refusal)
	default:
		next(huma.WithValue(ctx, identityKey{}, who))
	}
}

// logRefusal writes an action to the log, from which it becomes an event.
func (r *routes) logRefusal(ctx huma.Context, action schemas.Action) {
	action.ID, action.Via, action.Time = "a"+ident.Hash(20, rand.Text()), "http", siplog.Stamp(time.Now())
	id := ctx.Param("id")
	partition, isID := ident.PartitionOf(id)
	if isID && strings.HasPrefix(id, "c") && len(id) < 64 {
		action.Leg, action.Call = id, ident.CallOf(id)
	}
	entry := siplog.NewJSON(siplog.Action, "", action.Time, action)
	entry.Source, entry.Key, entry.Partition = "/baton/api", action.ID, partition

	writing, cancel := context.WithTimeout(context.WithoutCancel(ctx.Context()), 2*time.Second)
	defer cancel()
	if _, err := r.JetStream.PublishMsg(writing, entry.Msg()); err != nil {
		r.Log.Warn("a refused action is missing from the log", "by", action.By, "verb", action.Verb, "call", action.Call, "error", err)
	}
}
