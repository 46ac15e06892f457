package subscription

import (
	"slices"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/notifier/internal/dialoginfo"
)

// The event packages.
const (
	eventDialog = "dialog"
	eventReg    = "reg"
	eventRefer  = "refer"
)

// The reasons for ending a subscription (RFC 6665 section 4.1.3).
const (
	reasonTimeout    = "timeout"
	reasonRejected   = "rejected"
	reasonNoResource = "noresource"
)

// record is all there is to a subscription, and its stored form. Its maps and
// slices are replaced and never edited, so a copy can be changed and thrown away.
type record struct {
	Format int `json:"format"`
	// Owner is the lease token of the last writer. Whoever has a lower one must let go.
	Owner uint64 `json:"owner"`
	// Over marks what is left for a while of an ended subscription, so that a repeat of its SUBSCRIBE does not start it again.
	Over bool `json:"over,omitempty"`

	Subscriber string         `json:"subscriber,omitempty"`
	Account    config.Account `json:"account,omitempty"`
	Guarded    bool           `json:"guarded,omitempty"`
	// User is the watched address of record, and Device one of its phones.
	User    string            `json:"user,omitempty"`
	Device  string            `json:"device,omitempty"`
	Event   string            `json:"event,omitempty"`
	EventID string            `json:"event_id,omitempty"`
	Filter  dialoginfo.Filter `json:"filter,omitzero"`

	// The dialog, with From, To and Contact as a NOTIFY has them.
	CallID     string    `json:"call_id,omitempty"`
	From       string    `json:"from,omitempty"`
	To         string    `json:"to,omitempty"`
	Contact    string    `json:"contact,omitempty"`
	Target     string    `json:"target,omitempty"`
	Route      []string  `json:"route,omitempty"`
	Flow       flow.Flow `json:"flow,omitzero"`
	RemoteCSeq uint32    `json:"remote_cseq"`
	// CSeq is that of the last NOTIFY, and Version that of the next document.
	CSeq    uint32    `json:"cseq"`
	Version uint32    `json:"version"`
	Expires time.Time `json:"expires,omitzero"`

	// Owed says that full state is due. Ending is the reason that the last NOTIFY is to give.
	Owed   bool   `json:"owed,omitempty"`
	Ending string `json:"ending,omitempty"`
	// Shown is what the watcher believes once it has Pending, and Detailed whether it had rights then.
	Shown    map[string]string `json:"shown,omitempty"`
	Detailed bool              `json:"detailed,omitempty"`
	// Reports holds the latest reports on REFERs, sent or not.
	Reports []report `json:"reports,omitempty"`
	// Pending is stored before it is sent, and stays until it is answered.
	Pending *notice `json:"pending,omitempty"`
}

// format is the version of record's stored form.
const format = 1

// report is one status of a REFER that came inside the subscription's dialog.
type report struct {
	Referral uint32 `json:"referral"`
	Status   int    `json:"status"`
	Sent     bool   `json:"sent,omitempty"`
}

func (r report) final() bool { return r.Status == 0 || r.Status >= 200 }

// mostReports bounds a record's reports.
const mostReports = 64

// addReport returns false if too many wait to be sent. It passes over a repeat, and anything after a final status.
func (r *record) addReport(referral uint32, status int) bool {
	if slices.ContainsFunc(r.Reports, func(have report) bool {
		return have.Referral == referral && (have.Status == status || have.final())
	}) {
		return true
	}
	kept := r.Reports
	if len(kept) >= mostReports {
		if !kept[0].Sent {
			return false
		}
		kept = kept[1:]
	}
	r.Reports = slices.Concat(kept, []report{{Referral: referral, Status: status}})
	return true
}

// notice is the part of a NOTIFY that does not follow from the dialog. Its CSeq is the record's.
type notice struct {
	Event       string `json:"event"`
	EventID     string `json:"event_id,omitempty"`
	State       string `json:"state"`
	ContentType string `json:"content_type,omitempty"`
	Body        string `json:"body,omitempty"`
	// Last says that it ends the subscription.
	Last bool `json:"last,omitempty"`
}

// notify returns a NOTIFY in the record's dialog, less what the edge adds.
func (r *record) notify(n *notice) []byte {
	m := &sipmsg.Message{Method: sipmsg.Notify, URI: r.Target}
	for _, route := range r.Route {
		m.Add("Route", route)
	}
	m.Add("From", r.From)
	m.Add("To", r.To)
	m.Add("Call-ID", r.CallID)
	m.SetCSeq(r.CSeq, sipmsg.Notify)
	m.Add("Contact", r.Contact)
	if n.EventID == "" {
		m.Add("Event", n.Event)
	} else {
		m.Add("Event", n.Event+";id="+n.EventID)
	}
	m.Add("Subscription-State", n.State)
	if n.Body != "" {
		m.SetBody(n.ContentType, []byte(n.Body))
	}
	return m.Bytes()
}

// room returns how large n's body may be for the NOTIFY to fit a datagram that is
// safe from fragmenting (RFC 3261 section 18.1.1), or 0 over a stream.
func (r *record) room(n notice) int {
	const datagram, addedByEdge = 1300, 110
	if r.Flow.Transport.Reliable() {
		return 0
	}
	n.Body = " "
	return max(1, datagram-addedByEdge-len(r.notify(&n)))
}

// ended reports whether the subscription can no longer be refreshed.
func (r *record) ended(now time.Time) bool { return r.Over || r.Ending != "" || !now.Before(r.Expires) }

// watcher names who the subscription counts against. A trunk is one watcher, whatever it puts in From.
func (r *record) watcher() string {
	if _, trunk := r.Account.Trunk(); trunk {
		return string(r.Account)
	}
	return r.Subscriber
}

// mayWatch reports whether the subscriber may see more than busy or idle.
func (r *record) mayWatch(cfg *config.Config) bool {
	if !r.Guarded { // it proved nothing, which will do only until users get credentials
		return !(&config.Config{Users: cfg.Users}).Guarded()
	}
	name, isUser := r.Account.User()
	watched, err := sipmsg.ParseURI(r.User)
	return isUser && err == nil && cfg.MayWatch(name, watched.Username())
}

// partitionOf keeps a subscriber's subscriptions on one replica, which can then count them.
func partitionOf(subscriber string) int { return ident.Partition(subscriber) }

// keyOf returns the bucket's key for a dialog as its subscriber sees it. Anybody else gets another key.
func keyOf(subscriber string, d sipmsg.DialogID) string {
	return strconv.Itoa(partitionOf(subscriber)) + "." + ident.Hash(32, subscriber, d.CallID, d.LocalTag, d.RemoteTag)
}
