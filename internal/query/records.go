package query

import (
	"time"

	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

// Page selects part of a list, which runs from the newest to the oldest by start time.
type Page struct {
	// Limit defaults to 50, and is at most 500.
	Limit int `json:"limit,omitempty"`
	// Next is the previous page's Next.
	Next string `json:"next,omitempty"`
}

// CallFilter selects calls. Empty fields match everything.
type CallFilter struct {
	// Party is a whole address of record, or a user or number alone.
	Party  string `json:"party,omitempty"`
	CallID string `json:"call_id,omitempty"`
	// State is a schemas.CallState, or "live" for any but ended.
	State string `json:"state,omitempty"`
	// Text matches part of an address, a Call-ID or an id, in any case.
	Text   string            `json:"text,omitempty"`
	Reason schemas.EndReason `json:"reason,omitempty"`
	Since  time.Time         `json:"since,omitzero"`
	Until  time.Time         `json:"until,omitzero"`
	Page
}

// CallPage is one page of calls. Next is empty on the last.
type CallPage struct {
	Calls []schemas.Call `json:"calls"`
	Next  string         `json:"next,omitempty"`
}

// TransferFilter selects transfers. Empty fields match everything.
type TransferFilter struct {
	Call  string `json:"call,omitempty"`
	Party string `json:"party,omitempty"`
	// State is a schemas.TransferState, or "live" for running and consulting.
	State string    `json:"state,omitempty"`
	Stuck *bool     `json:"stuck,omitempty"`
	Text  string    `json:"text,omitempty"`
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
	Page
}

// TransferPage is one page of transfers. Next is empty on the last.
type TransferPage struct {
	Transfers []schemas.Transfer `json:"transfers"`
	Next      string             `json:"next,omitempty"`
}

// Logged is an entry with its sequence in the stream, which orders entries across partitions.
type Logged struct {
	Sequence uint64 `json:"sequence"`
	siplog.Entry
}
