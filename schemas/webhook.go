package schemas

import "time"

// Events that a webhook's receiver keeps refusing are set aside. These subjects
// take a SetAsideRequest as JSON by NATS request and reply, and return a SetAsidePage.
const (
	// SubjectSetAsideList lists the events that were set aside, the oldest first.
	SubjectSetAsideList = "baton.webhooks.list"
	// SubjectSetAsideResend tries each of them once more, and removes those that are accepted.
	SubjectSetAsideResend = "baton.webhooks.resend"
)

// SetAsideRequest selects events that were set aside.
type SetAsideRequest struct {
	// Webhook is the name in the configuration.
	Webhook string `json:"webhook"`
	// Next is the previous page's Next.
	Next uint64 `json:"next,omitempty"`
}

// SetAsidePage is one page of events that are set aside.
type SetAsidePage struct {
	// Resent counts the events that the receiver has now accepted. They are not in Events.
	Resent int        `json:"resent,omitempty"`
	Events []SetAside `json:"events"`
	// Next is 0 on the last page.
	Next uint64 `json:"next,omitempty"`
}

// SetAside describes an event that a webhook's receiver did not accept.
type SetAside struct {
	ID      string `json:"id"`
	Type    string `json:"type"`
	Subject string `json:"subject"`
	// Time is when it was set aside, and Error why its last attempt failed.
	Time  time.Time `json:"time"`
	Error string    `json:"error"`
}
