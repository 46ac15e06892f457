// Package registrar keeps the bindings of addresses to contacts (RFC 3261
// section 10), with GRUUs (RFC 5627) and caller preferences (RFC 3841).
//
// Lookups are served from memory, so calls connect while NATS is down. The
// bucket shares bindings between edges, and keeps them over a restart.
package registrar

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// tombstone is how long an expired binding is kept, to outvote older copies.
const tombstone = 10 * time.Minute

// Registrar is safe for concurrent use. The records that it returns never change.
type Registrar struct {
	secret func() []byte

	mu      sync.RWMutex
	records map[string]*binding.Record
	// owners maps contacts and temporary GRUUs to their users.
	owners map[string]string
	// unsaved holds the users whose records the bucket lacks, with whoever waits for each.
	unsaved map[string][]func()
	wake    chan struct{}
}

// New returns an empty registrar. secret makes temporary GRUUs opaque.
func New(secret func() []byte) *Registrar {
	return &Registrar{
		secret: secret, records: map[string]*binding.Record{}, owners: map[string]string{},
		unsaved: map[string][]func(){}, wake: make(chan struct{}, 1),
	}
}

// Lookup returns a user's live bindings.
func (r *Registrar) Lookup(user string, now time.Time) []binding.Binding {
	if record := r.Record(user); record != nil {
		return record.Live(now)
	}
	return nil
}

// Record returns all that is known of a user, or nil.
func (r *Registrar) Record(user string) *binding.Record {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.records[user]
}

// Merge takes in another edge's copy of a record.
func (r *Registrar) Merge(record *binding.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.merge(record, time.Now())
}

// ByContact returns the live binding whose contact or temporary GRUU is u, and its user.
func (r *Registrar) ByContact(u sipmsg.URI, now time.Time) (binding.Binding, string, bool) {
	key := contactKey(u)
	r.mu.RLock()
	user, ok := r.owners[key]
	r.mu.RUnlock()
	if !ok {
		return binding.Binding{}, "", false
	}
	bindings := slices.DeleteFunc(r.Lookup(user, now), func(b binding.Binding) bool { return !slices.Contains(r.keys(user, &b), key) })
	if len(bindings) == 0 {
		return binding.Binding{}, "", false
	}
	return Newest(bindings), user, true
}

// Newest returns the binding that was refreshed last.
func Newest(bindings []binding.Binding) binding.Binding {
	return slices.MaxFunc(bindings, func(a, b binding.Binding) int { return a.Updated.Compare(b.Updated) })
}

// All returns every live binding.
func (r *Registrar) All(now time.Time) []binding.Binding {
	r.mu.RLock()
	defer r.mu.RUnlock()
	var all []binding.Binding
	for _, record := range r.records {
		all = append(all, record.Live(now)...)
	}
	return all
}

const tempPrefix = "tgruu."

// IsTempGRUU reports whether u has the form of a temporary GRUU.
func IsTempGRUU(u sipmsg.URI) bool { return strings.HasPrefix(u.User, tempPrefix) }

func contactKey(u sipmsg.URI) string {
	if IsTempGRUU(u) {
		return u.User
	}
	return u.AOR()
}

func (r *Registrar) keys(user string, b *binding.Binding) []string {
	keys := []string{sipmsg.AOR(b.URI)}
	if b.GRUU != "" {
		keys = append(keys, r.tempUser(user, b))
	}
	return keys
}

// tempUser is the user part of a temporary GRUU. It lasts while the phone keeps its Call-ID (RFC 5627 section 5.1).
func (r *Registrar) tempUser(user string, b *binding.Binding) string {
	return tempPrefix + ident.Hash(24, string(r.secret()), user, b.Instance(), b.CallID)
}

// identity says which bindings replace each other (RFC 5626 section 6).
func identity(b *binding.Binding) string {
	if id := b.Instance(); id != "" {
		return id + " " + b.Params.Get("reg-id")
	}
	u, _ := sipmsg.ParseURI(b.URI)
	return u.AOR() + " " + strings.ToLower(cmp.Or(u.Params.Get("transport"), "udp"))
}

// merge takes in another copy of a record. For each binding the later update wins. The caller holds mu.
func (r *Registrar) merge(other *binding.Record, now time.Time) *binding.Record {
	merged := &binding.Record{User: other.User, AOR: other.AOR}
	if old := r.records[other.User]; old != nil {
		merged.Bindings = slices.Clone(old.Bindings)
		for _, b := range old.Bindings {
			for _, key := range r.keys(old.User, &b) {
				if r.owners[key] == old.User {
					delete(r.owners, key)
				}
			}
		}
	}
	for _, b := range other.Bindings {
		i := slices.IndexFunc(merged.Bindings, func(own binding.Binding) bool { return identity(&own) == identity(&b) })
		if i < 0 {
			merged.Bindings = append(merged.Bindings, b)
		} else if !b.Updated.Before(merged.Bindings[i].Updated) {
			merged.Bindings[i] = b
		}
	}
	// A phone that keeps changing its contact must not fill the record with dead ones.
	const mostDead = 32
	dead := len(merged.Bindings) - len(merged.Live(now))
	merged.Bindings = slices.DeleteFunc(merged.Bindings, func(b binding.Binding) bool {
		drop := now.Sub(b.Expires) > tombstone || (dead > mostDead && !b.Expires.After(now))
		if drop {
			dead--
		}
		return drop
	})
	for _, b := range merged.Live(now) {
		for _, key := range r.keys(merged.User, &b) {
			if !r.heldByOther(key, merged.User, now) {
				r.owners[key] = merged.User
			}
		}
	}
	if r.records[merged.User] = merged; len(merged.Bindings) == 0 {
		delete(r.records, merged.User)
	}
	return merged
}

// heldByOther keeps a contact with whoever registered it first. The caller holds mu.
func (r *Registrar) heldByOther(key, user string, now time.Time) bool {
	owner := r.records[r.owners[key]]
	return owner != nil && owner.User != user &&
		slices.ContainsFunc(owner.Live(now), func(b binding.Binding) bool { return sipmsg.AOR(b.URI) == key })
}

// Sweep forgets the bindings that expired long ago.
func (r *Registrar) Sweep(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range r.records {
		if slices.ContainsFunc(record.Bindings, func(b binding.Binding) bool { return now.Sub(b.Expires) > tombstone }) {
			r.merge(record, now)
		}
	}
}
