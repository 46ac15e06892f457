package workflow

import (
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// The names that Temporal stores.
const (
	Name       = "Transfer"
	WakeSignal = "wake"
	VerbSignal = "verb"
)

// Order is the workflow's input. Its JSON is a stored format.
type Order struct {
	ID     string               `json:"id"`
	Kind   schemas.TransferKind `json:"kind"`
	Origin schemas.Origin       `json:"origin"`
	Method schemas.Method       `json:"method"`

	Transferor watch.Party `json:"transferor"`
	Transferee watch.Party `json:"transferee"`
	// To is the target's URI, with any embedded headers.
	To string `json:"to"`
	// Target is the other call of an attended transfer, if Baton carries it, and With the transferor's leg there.
	Target watch.Target `json:"target,omitzero"`
	With   dialog.Ref   `json:"with,omitzero"`
	// As is the account whose rights decide what may be dialled.
	As config.Account `json:"as,omitempty"`
	// ReferredBy is the header for the target. Token is the body that it points to, if any (RFC 3892).
	ReferredBy string `json:"referred_by"`
	TokenType  string `json:"token_type,omitempty"`
	Token      []byte `json:"token,omitempty"`

	// Referrer is set if a REFER asked for the transfer, and Offer if the edge still holds that REFER.
	Referrer *watch.Referrer `json:"referrer,omitempty"`
	Offer    *Offer          `json:"offer,omitempty"`

	// The settings that the transfer keeps: see config.Transfers.
	Ring         time.Duration `json:"ring"`
	Stuck        time.Duration `json:"stuck"`
	Deadline     time.Duration `json:"deadline"`
	Consultation time.Duration `json:"consultation"`
	LastResort   string        `json:"last_resort,omitempty"`

	URL string `json:"url,omitempty"`
	// Searchable says that Temporal has Baton's search attributes.
	Searchable bool `json:"searchable,omitempty"`
}

// Offer names a REFER that an edge holds.
type Offer struct {
	Key  string `json:"key"`
	Edge string `json:"edge"`
}

// The verbs that steer a running transfer.
const (
	Complete = "complete"
	Cancel   = "cancel"
	Swap     = "swap"
	Retry    = "retry"
	// Conference takes a consultation to the focus whose factory is the Verb's To, and Separate brings it back.
	Conference = "conference"
	Separate   = "separate"
)

// Verb is the signal that steers a transfer. Its JSON is a stored format.
type Verb struct {
	// Key is the same for a repeat.
	Key   string        `json:"key"`
	By    string        `json:"by"`
	Verb  string        `json:"verb"`
	Style schemas.Style `json:"style,omitempty"`
	To    string        `json:"to,omitempty"`
}
