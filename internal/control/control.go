// Package control is what the API asks of the transfers service. A refusal is a
// *bus.Error with the HTTP status to give, and the field at fault if there is one.
package control

import (
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/schemas"
)

// The endpoints of the transfers service.
const (
	// StartTransfer returns once the workflow has taken the call, and the record can be read.
	StartTransfer bus.Endpoint[Transfer, schemas.Transfer] = "baton.internal.control.transfer"
	// SteerTransfer returns once the workflow has accepted the verb.
	SteerTransfer bus.Endpoint[Steer, schemas.Transfer] = "baton.internal.control.steer"
	// ActOnLeg returns the leg's call once the verb is done.
	ActOnLeg bus.Endpoint[Act, schemas.Call] = "baton.internal.control.leg"
	// MakeCall returns the call that rings From.
	MakeCall bus.Endpoint[Call, schemas.Call] = "baton.internal.control.call"
)

// Caller says who asks.
type Caller struct {
	// Key is the same for a repeat of one request, and for no other. It is never empty.
	Key string `json:"key"`
	// By is the value for schemas.Action's By.
	By string `json:"by"`
}

// Transfer starts a transfer.
type Transfer struct {
	Caller
	schemas.TransferRequest
}

// Steer is complete, cancel, swap or retry on a transfer.
type Steer struct {
	Caller
	Transfer string        `json:"transfer"`
	Verb     string        `json:"verb"`
	Style    schemas.Style `json:"style,omitempty"`
	To       string        `json:"to,omitempty"`
}

// Act is answer, clear, deflect, hold, retrieve, dtmf, conference or separate on a leg.
type Act struct {
	Caller
	Leg    string `json:"leg"`
	Verb   string `json:"verb"`
	To     string `json:"to,omitempty"`
	Digits string `json:"digits,omitempty"`
	With   string `json:"with,omitempty"`
}

// Call rings From, and then connects it to To.
type Call struct {
	Caller
	From string `json:"from"`
	To   string `json:"to"`
}
