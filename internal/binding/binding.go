// Package binding is the stored form of registrations, which the edge writes and
// other services read from a key-value bucket.
package binding

import (
	"encoding/base64"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Bucket holds one Record for each user, as JSON.
var Bucket = jetstream.KeyValueConfig{
	Bucket: "BATON_BINDINGS", Description: "SIP registrations", TTL: 48 * time.Hour,
}

// Key returns the bucket's key for a user's name.
func Key(user string) string { return base64.RawURLEncoding.EncodeToString([]byte(user)) }

// Record holds the bindings of one address of record. Readers must pass over those that have expired.
type Record struct {
	User     string    `json:"user"`
	AOR      string    `json:"aor"`
	Bindings []Binding `json:"bindings"`
}

// Binding is one registered contact (RFC 3261 section 10).
type Binding struct {
	URI string `json:"uri"`
	// Params are the Contact's own, such as q and feature tags, without expires.
	Params sipmsg.Params `json:"params,omitempty"`
	// GRUU is the public GRUU (RFC 5627), if the phone gave an instance id.
	GRUU string    `json:"gruu,omitempty"`
	Path []string  `json:"path,omitempty"`
	Flow flow.Flow `json:"flow"`
	// NAT is true if only Flow reaches the phone.
	NAT bool `json:"nat,omitempty"`
	// RemoteCC is true if the phone declared support for remote call control.
	RemoteCC bool `json:"remotecc,omitempty"`

	CallID  string    `json:"call_id"`
	CSeq    uint32    `json:"cseq"`
	Updated time.Time `json:"updated"`
	// Expires is in the past for a binding that the phone has removed. It stays for a
	// while, so that an older copy of the record cannot bring it back.
	Expires time.Time `json:"expires"`
}

// Instance returns the phone's instance id without its angle brackets (RFC 5626 section 4.1), or "".
func (b *Binding) Instance() string {
	id := b.Params.Get("+sip.instance")
	if len(id) > 2 && id[0] == '<' && id[len(id)-1] == '>' {
		return id[1 : len(id)-1]
	}
	return id
}

// Live returns the bindings that have not expired.
func (r *Record) Live(now time.Time) []Binding {
	var live []Binding
	for _, b := range r.Bindings {
		if b.Expires.After(now) {
			live = append(live, b)
		}
	}
	return live
}
