// Package command is what the other services may ask of the edge, and what the
// edge offers to them. Every feature is built from these few commands on legs.
package command

import (
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// AnyEdge takes commands. The edge that gets one hands it to the edge that carries the call.
const AnyEdge bus.Endpoint[Command, Result] = "baton.internal.command"

// AtEdge takes commands at one edge.
func AtEdge(name string) bus.Endpoint[Command, Result] {
	return bus.Endpoint[Command, Result](EdgeSubject(name, "command"))
}

// EdgeSubject returns a subject that only the named edge listens on.
func EdgeSubject(name, topic string) string {
	return "baton.internal.edge." + ident.Hash(16, name) + "." + topic
}

// Command has exactly one verb set.
type Command struct {
	// ID must follow from the command's cause. A repeat does nothing again, and
	// returns the first result, also on another edge.
	ID string `json:"id"`
	// Transfer is the id of the transfer that the command serves, if any. Dial and
	// Control need one to hold legs under: work that is no transfer uses any
	// text that is not an id, and is then not listed on the call.
	Transfer string `json:"transfer,omitempty"`
	// Leg is the leg to act on. Respond and Send need none, and Dial may have one.
	Leg dialog.Ref `json:"leg,omitzero"`
	// Edge, if set, is tried first.
	Edge string `json:"edge,omitempty"`
	// Hops counts the edges that have handed the command on.
	Hops int `json:"hops,omitempty"`

	Dial    *Dial    `json:"dial,omitempty"`
	Inject  *Inject  `json:"inject,omitempty"`
	Refer   *Refer   `json:"refer,omitempty"`
	Report  *Report  `json:"report,omitempty"`
	Splice  *Splice  `json:"splice,omitempty"`
	Hold    *Hold    `json:"hold,omitempty"`
	Clear   *Clear   `json:"clear,omitempty"`
	Reoffer *Reoffer `json:"reoffer,omitempty"`
	Control *Control `json:"control,omitempty"`
	Respond *Respond `json:"respond,omitempty"`
	Send    *Send    `json:"send,omitempty"`
}

// Result is a command's outcome as a SIP status: a party's final response, or the edge's own.
type Result struct {
	// Status is 0 if the command is still under way. Repeat it to go on waiting.
	Status int    `json:"status"`
	Reason string `json:"reason,omitempty"`
	// Call and CallID name the call that a Dial placed.
	Call   string `json:"call,omitempty"`
	CallID string `json:"call_id,omitempty"`
}

// OK reports whether the command succeeded.
func (r Result) OK() bool { return sipmsg.IsSuccess(r.Status) }

// Gone is the status for a leg or a held request that has ended, or never was.
const Gone = 481

// Patience is how long the edge waits before it answers that a command is still under way.
const Patience = 2 * time.Second

// Dial places a call, offering the media of the command's leg if it has one. It
// returns 200 once the call is placed, or a refusal. The edge acknowledges the
// answer, and the answering leg has no peer until a Splice gives it one.
type Dial struct {
	// From is a name-addr, and To a URI.
	From    string          `json:"from"`
	To      string          `json:"to"`
	Headers []sipmsg.Header `json:"headers,omitempty"`
	// As is the account whose rights decide whether To may be dialled.
	As config.Account `json:"as,omitempty"`
	// AutoAnswer adds the headers that ask a phone to answer by itself.
	AutoAnswer bool `json:"auto_answer,omitempty"`
	// Ring bounds the ringing. Until is when the edge hangs up a leg that still has no peer.
	Ring  time.Duration `json:"ring"`
	Until time.Time     `json:"until"`
}

// Operator is the account of an API client or of the configuration, which may dial whatever has a route.
const Operator config.Account = "operator"

// Inject sends the leg's party a request in its dialog, and returns the final response.
type Inject struct {
	Method      string          `json:"method"`
	Headers     []sipmsg.Header `json:"headers,omitempty"`
	ContentType string          `json:"content_type,omitempty"`
	Body        []byte          `json:"body,omitempty"`
}

// Refer sends the leg's party a REFER in its own dialect. It returns 200 once
// that is sent, or a refusal: 501 if the party is known not to accept REFER. The
// rest shows in the leg's dialog.Referral whose Cause is the command's id.
type Refer struct {
	// To is the Refer-To URI with its embedded headers, and ReferredBy the whole header.
	To         string `json:"to"`
	ReferredBy string `json:"referred_by"`
	// ContentType and Body carry a Referred-By token (RFC 3892).
	ContentType string         `json:"content_type,omitempty"`
	Body        []byte         `json:"body,omitempty"`
	As          config.Account `json:"as,omitempty"`
	// Mask hides this party's address from whoever it calls.
	Mask bool `json:"mask,omitempty"`
	// Force sends the REFER even to a party that is known not to accept it.
	Force bool `json:"force,omitempty"`
}

// Report tells the leg's party, by NOTIFY in its own dialect, how a REFER that
// Baton accepted from it is going. It returns once the NOTIFY is sent or not needed.
type Report struct {
	Referral uint32 `json:"referral"`
	// Status 0 ends the subscription with no result.
	Status int `json:"status"`
}

// Splice connects the leg to another by re-INVITE (RFC 3725), and takes both off
// any hold that Baton kept. Their former peers are left with none. If it fails,
// both are connected as they were.
type Splice struct {
	With dialog.Ref `json:"with"`
}

// Hold has the leg's party put its peer on hold, or take it off.
type Hold struct {
	On bool `json:"on"`
}

// Clear ends the leg for its party: by BYE, by CANCEL, or by a final response, as its state requires.
type Clear struct {
	// Call, instead of a leg, ends this whole call of the command's Call-ID.
	Call string `json:"call,omitempty"`
	// Unanswered leaves an answered call alone, and returns 491.
	Unanswered bool `json:"unanswered,omitempty"`
	// Status answers a ringing party's INVITE, and defaults to 480. Contact goes with a 3xx.
	Status  int    `json:"status,omitempty"`
	Contact string `json:"contact,omitempty"`
	// Alone spares the leg's peer.
	Alone bool `json:"alone,omitempty"`
	// Grace is how long the party gets to hang up by itself.
	Grace time.Duration `json:"grace,omitempty"`
}

// Reoffer cancels the INVITE that rings the leg's party, and sends it again with
// auto-answer hints. It returns 200 once that is under way.
type Reoffer struct{}

// Control gives legs to the command's transfer: all of them, or none and 491 if
// another transfer has one. A zero Until lets go, and the edge soon hangs up any
// of them that has no peer.
type Control struct {
	Claims []Claim   `json:"claims"`
	Until  time.Time `json:"until,omitzero"`
	// UnlessAlone, when letting go, does nothing and returns Gone if the first
	// claim's party is still there and its peer is not.
	UnlessAlone bool `json:"unless_alone,omitempty"`
}

// Claim is one leg of a Control.
type Claim struct {
	dialog.Ref
	// Call, instead of a leg, takes the recipients of this call, present and future.
	Call string `json:"call,omitempty"`
	// Keep holds the leg up when its peer hangs up or cancels.
	Keep bool `json:"keep,omitempty"`
}

// Respond answers a request that the edge has offered. It returns Gone if the
// edge has stopped waiting, and dealt with the request otherwise.
type Respond struct {
	// Offer is the Offer's Key. Set the command's Leg and Edge from the Offer too.
	Offer   string          `json:"offer"`
	Status  int             `json:"status"`
	Headers []sipmsg.Header `json:"headers,omitempty"`
	// Control is taken in the same step. If it cannot be, the request gets that refusal instead.
	Control *Control `json:"control,omitempty"`
	// Forward sends the request on to the phone, instead of answering it.
	Forward bool `json:"forward,omitempty"`
	// Reach is checked first. If it is not allowed, the request gets that refusal instead.
	Reach *Reach `json:"reach,omitempty"`
}

// Reach asks that each of these accounts may have a call placed to a URI.
type Reach struct {
	To string           `json:"to"`
	As []config.Account `json:"as"`
}

// Send sends a request of a dialog that is no call, such as a subscription's
// NOTIFY, and returns the final response: 408 for none, 430 if the flow is gone.
// The edge adds Via and Max-Forwards.
type Send struct {
	Message []byte    `json:"message"`
	Flow    flow.Flow `json:"flow"`
	// Party, if it is one of Baton's users, lets the edge find the phone's new connection.
	Party string `json:"party,omitempty"`
}
