package command

import (
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
)

// The edge offers the requests that it does not answer or relay by itself. A
// service takes one by replying without an error, and then sends Respond.
const (
	// OfferTransfer gets a party's REFER. If that fails, or no Respond comes
	// within transfers.claim, the edge relays the REFER.
	OfferTransfer bus.Endpoint[Offer, struct{}] = "baton.internal.offer.transfer"
	// OfferControl gets a remote-control REFER or a FEEDBACK for one of Baton's
	// users, and OfferSubscribe a SUBSCRIBE to the dialog or reg package. If that
	// fails, or no Respond comes within 5 seconds, the edge answers 503.
	OfferControl   bus.Endpoint[Offer, struct{}] = "baton.internal.offer.control"
	OfferSubscribe bus.Endpoint[Offer, struct{}] = "baton.internal.offer.subscribe"
)

// Offer is a request that the edge has admitted and holds.
type Offer struct {
	// Key is the same for a retransmission, on any edge.
	Key  string `json:"key"`
	Edge string `json:"edge"`
	// Message is the request, with the credentials and the edge's own Routes removed.
	Message []byte    `json:"message"`
	Flow    flow.Flow `json:"flow"`
	// Account is the sender's, proven if Guarded. Party is its address of record.
	Account config.Account `json:"account,omitempty"`
	Party   string         `json:"party"`
	Guarded bool           `json:"guarded,omitempty"`

	// User is the address of record that the request is for, in its canonical
	// form, and Device the public GRUU if it names one phone. In a subscription's
	// dialog they come from the To header.
	User   string `json:"user,omitempty"`
	Device string `json:"device,omitempty"`
	// Phone is the registered Contact that the request names, if it names one.
	// AutoAnswer says that it was spelt in an auto-answer form.
	Phone      string `json:"phone,omitempty"`
	AutoAnswer bool   `json:"auto_answer,omitempty"`
	// Phones counts the registered phones that the request is for, and RemoteCC
	// says that they all do remote call control themselves.
	Phones   int  `json:"phones,omitempty"`
	RemoteCC bool `json:"remotecc,omitempty"`
	// Tag and Contact are the To tag and the Contact header that a 2xx will carry.
	Tag     string `json:"tag"`
	Contact string `json:"contact"`

	// Leg is where a REFER's subscription lives: Report on it, with the REFER's
	// CSeq. It is zero for a REFER inside a subscription's dialog.
	Leg dialog.Ref `json:"leg,omitzero"`
	// Transferor is the sender's leg in the call to transfer. It differs from Leg
	// when the REFER came outside the dialog, with Target-Dialog.
	Transferor dialog.Ref `json:"transferor,omitzero"`
}
