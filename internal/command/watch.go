package command

import (
	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// The notifier serves these for remote call control. Each returns 200 once the
// work is stored, so that it happens whichever process dies, and Gone if the
// subscriber has no such subscription. A repeat does nothing again. After an
// error or a timeout, which a takeover can cause for up to 10 seconds, ask again.
const (
	ReportInSubscription bus.Endpoint[SubscriptionReport, Result] = "baton.internal.subscription.report"
	EndSubscription      bus.Endpoint[SubscriptionEnd, Result]    = "baton.internal.subscription.end"
)

// Subscription names the dialog of a subscription that the notifier holds.
type Subscription struct {
	// Subscriber is the canonical address of record of whoever subscribed.
	// Somebody else's subscription is not found.
	Subscriber string `json:"subscriber"`
	// Dialog is as the subscriber sees it: its LocalTag is the SUBSCRIBE's From tag.
	Dialog sipmsg.DialogID `json:"dialog"`
}

// SubscriptionReport tells a subscriber how a REFER is going that it sent inside
// its subscription's dialog. The NOTIFY takes its turn among the subscription's
// own. Subscriber is the Party of the REFER's Offer.
type SubscriptionReport struct {
	Subscription
	// Referral is the REFER's CSeq, and becomes the id of the Event header.
	Referral uint32 `json:"referral"`
	// Status goes into the body. A final one ends the REFER's subscription, and so does 0, with no result.
	Status int `json:"status"`
}

// SubscriptionEnd ends a subscription on behalf of its subscriber
// (draft-mahy-sip-remote-cc-00 section 4.3), who gets a last NOTIFY. Subscriber is
// the User of the REFER's Offer. A repeat that comes after that NOTIFY returns Gone.
type SubscriptionEnd struct {
	Subscription
	// Event is the package, and EventID the id parameter of the Event header, if it had one.
	Event   string `json:"event"`
	EventID string `json:"event_id,omitempty"`
}
