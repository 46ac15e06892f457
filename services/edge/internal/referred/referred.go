// Package referred recognises the call that a party places because of a REFER.
// Nothing in that INVITE has to name the REFER, so it is matched by who calls whom.
package referred

import (
	"net/netip"
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// life is how long a party may take to follow a REFER, asking its user included.
const life = 64 * time.Second

// Expected is a call that a REFER has asked for.
type Expected struct {
	dialog.Referred
	// Account, Party and Source say who was asked.
	Account config.Account `json:"account,omitempty"`
	Party   string         `json:"party"`
	Source  netip.AddrPort `json:"source"`
	// To is the Refer-To URI, and ReferredBy the header that came with it.
	To         string    `json:"to"`
	ReferredBy string    `json:"referred_by,omitempty"`
	Mask       bool      `json:"mask,omitempty"`
	Since      time.Time `json:"since"`
	// Controlled says that the transfer had the party's leg when it asked.
	Controlled bool `json:"controlled,omitempty"`

	taken bool
}

// Caller describes an INVITE that may be a referred call.
type Caller struct {
	Account config.Account
	Party   string
	Source  netip.AddrPort
	To      sipmsg.URI
}

// Table holds the expected calls, oldest first. It is not safe for concurrent use.
type Table struct {
	// Same reports whether two URIs reach the same callee.
	Same    func(a, b sipmsg.URI) bool
	waiting []*Expected
}

const most = 10000

// Add expects a call, in place of any that the same leg was asked for before.
func (t *Table) Add(e *Expected) {
	t.waiting = slices.DeleteFunc(t.waiting, func(old *Expected) bool { return old.Leg == e.Leg })
	if e.To != "" && len(t.waiting) < most {
		t.waiting = append(t.waiting, e)
	}
}

// Take returns the REFER that explains a call, or nil. One REFER explains one call.
func (t *Table) Take(c Caller) *Expected {
	var found *Expected
	for _, e := range t.waiting {
		_, trunk := e.Account.Trunk() // which may call from another of its addresses
		if e.taken || e.Account != c.Account || (!trunk && e.Source != c.Source) {
			continue
		}
		if to, _ := sipmsg.ParseURI(e.To); t.Same(to, c.To) && (found == nil || (e.Party == c.Party && found.Party != c.Party)) {
			found = e
		}
	}
	if found != nil {
		found.taken = true
	}
	return found
}

// Again expects the call once more, after a challenge or a redirection.
func (t *Table) Again(r *dialog.Referred) {
	for _, e := range t.waiting {
		if e.Referred == *r {
			e.taken = false
		}
	}
}

// Sweep forgets the calls that have not come in time.
func (t *Table) Sweep(now time.Time) {
	t.waiting = slices.DeleteFunc(t.waiting, func(e *Expected) bool { return now.Sub(e.Since) > life })
}
