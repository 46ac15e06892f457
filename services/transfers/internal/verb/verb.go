// Package verb holds the verbs of call control, and reads them from feature
// referral (draft-audet-sipping-feature-ref-00) and from remote call control
// (draft-mahy-sip-remote-cc-00).
package verb

import (
	"errors"
	"fmt"
	"strings"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// The names of the verbs, as an Action gives them.
const (
	Call        = "call"
	Answer      = "answer"
	Clear       = "clear"
	Deflect     = "deflect"
	Hold        = "hold"
	Retrieve    = "retrieve"
	DTMF        = "dtmf"
	Transfer    = "transfer"
	Conference  = "conference"
	Separate    = "separate"
	CallFocus   = "call-focus"
	Unsubscribe = "unsubscribe"
	// Unknown stands for a request that names no verb.
	Unknown = "unknown"
)

// The front doors.
const (
	ViaHTTP     = "http"
	ViaFeature  = "feature"
	ViaRemoteCC = "remotecc"
)

// Verb is one thing to do for a party.
type Verb struct {
	Name, Via string
	// Dialog is the one to act in, and With the second one of a conference. Either tag may be missing.
	Dialog, With sipmsg.DialogID
	// To is the URI to call, deflect or transfer to.
	To     string
	Digits string
	// Method or Status, if set, is the only way that a clear may take. A deflection has a Status too.
	Method string
	Status int
	// Event and EventID name the subscription to end.
	Event, EventID string
}

// Refusal is why a verb was not done.
type Refusal struct {
	// Status is a SIP code, and Field the part of an HTTP request that is at fault, if one is.
	Status     int
	Field, Why string
}

func (r *Refusal) Error() string { return r.Why }

// The statuses of Baton's own refusals.
const (
	Malformed   = 400
	Forbidden   = 403
	NoDialog    = 481
	WrongState  = 488
	Busy        = 491
	Unsupported = 501
	Unavailable = 503
)

// Refuse returns a refusal.
func Refuse(status int, format string, args ...any) error {
	return &Refusal{Status: status, Why: fmt.Sprintf(format, args...)}
}

// RefusalOf returns err as a refusal. Any other error is a fault that may pass.
func RefusalOf(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	return &Refusal{Status: Unavailable, Why: err.Error()}
}

// InField names the field that a refusal is about.
func InField(field string, err error) error {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return &Refusal{Status: refusal.Status, Field: field, Why: refusal.Why}
	}
	return err
}

// Target returns a URI to call in a spelling that is safe in any header.
func Target(text string) (string, error) {
	const longest = 2048
	u, err := sipmsg.ParseURI(text)
	if err != nil || !u.IsCall() || len(text) > longest || u.Params.Has("method") || u.Params.Has("response") {
		return "", Refuse(Malformed, "the target must be a sip, sips or tel URI that can be called")
	}
	return u.WithHeaders(u.Headers()...).String(), nil
}

// Digits returns keys of a telephone keypad in upper case.
func Digits(text string) (string, error) {
	const most = 64
	if text == "" || len(text) > most || strings.Trim(text, "0123456789*#ABCDabcd") != "" {
		return "", Refuse(Malformed, "digits must be 1 to %d of 0-9, A-D, * and #", most)
	}
	return strings.ToUpper(text), nil
}
