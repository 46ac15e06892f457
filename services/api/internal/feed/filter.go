package feed

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
)

// Filter selects events. Empty fields match everything.
type Filter struct {
	// Call also matches the transfers and actions that touch the call.
	Call     string
	Transfer string
	// Types are whole types, or prefixes that end in *.
	Types []string
}

// types holds every type of event, so that a misspelt filter is refused and does not stay silent for ever.
var types = []string{
	schemas.TypeCallStarted, schemas.TypeCallRinging, schemas.TypeCallAnswered, schemas.TypeCallHeld,
	schemas.TypeCallRetrieved, schemas.TypeCallUpdated, schemas.TypeCallEnded,
	schemas.TypeTransferStarted, schemas.TypeTransferConsulting, schemas.TypeTransferAttempted, schemas.TypeTransferStuck,
	schemas.TypeTransferUpdated, schemas.TypeTransferSucceeded, schemas.TypeTransferFailed, schemas.TypeTransferCancelled,
	schemas.TypeTransferUnknown, schemas.TypeActionDone, schemas.TypeActionRefused, schemas.TypeLogGap,
}

// KnownType reports whether a pattern matches any type of event.
func KnownType(pattern string) bool {
	return slices.ContainsFunc(types, func(t string) bool { return typeMatches(pattern, t) })
}

func typeMatches(pattern, eventType string) bool {
	prefix, open := strings.CutSuffix(pattern, "*")
	return pattern == eventType || (open && strings.HasPrefix(eventType, prefix))
}

// subjects lets NATS skip most of what the filter would drop.
func (f Filter) subjects() []string {
	if p, ok := ident.PartitionOf(f.Transfer); ok {
		return []string{"baton.events.transfer.*." + strconv.Itoa(p)}
	}
	if p, ok := ident.PartitionOf(f.Call); ok {
		return []string{"baton.events.call.*." + strconv.Itoa(p), "baton.events.transfer.>", "baton.events.action.>"}
	}
	var subjects []string
	for _, t := range types {
		if slices.ContainsFunc(f.Types, func(pattern string) bool { return typeMatches(pattern, t) }) {
			subjects = append(subjects, "baton.events."+strings.TrimSuffix(strings.TrimPrefix(t, "baton."), ".v1")+".>")
		}
	}
	return subjects
}

func (f Filter) matches(event []byte) bool {
	if f.Call == "" && f.Transfer == "" {
		return true // the subjects have chosen the types
	}
	var e struct{ Type, Subject, Calls string }
	return json.Unmarshal(event, &e) == nil &&
		(f.Transfer == "" || e.Subject == f.Transfer) &&
		(f.Call == "" || e.Subject == f.Call || slices.Contains(strings.Split(e.Calls, ","), f.Call)) &&
		(len(f.Types) == 0 || slices.ContainsFunc(f.Types, func(pattern string) bool { return typeMatches(pattern, e.Type) }))
}
