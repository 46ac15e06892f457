package dialog

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// Referral is one REFER on a leg, with its subscription (RFC 3515). It is a
// usage of its own, and may outlast the call (RFC 5057).
type Referral struct {
	// ID is the REFER's CSeq on this leg, and Relayed the one that it arrived with.
	ID      uint32 `json:"id"`
	Relayed uint32 `json:"relayed"`
	// Sent is true if the party was asked to act, and false if it asked.
	Sent bool `json:"sent,omitempty"`
	// Cause is the command that sent the REFER or accepted it. It is empty for a relayed one.
	Cause    string `json:"cause,omitempty"`
	Transfer string `json:"transfer,omitempty"`
	To       string `json:"to"`

	// Response is the final response to the REFER, and Notified the latest status in a NOTIFY.
	Response int `json:"response,omitempty"`
	Notified int `json:"notified,omitempty"`
	// RetryAfter is in seconds, from whichever response failed.
	RetryAfter int `json:"retry_after,omitempty"`
	// Closed is true when no NOTIFY is to be expected or sent. Expires is when the subscription lapses.
	Closed  bool      `json:"closed,omitempty"`
	Expires time.Time `json:"expires"`

	// Calls are the referred calls that passed through Baton. CallStatus is the
	// last one's latest response, and 0 if none is under way or finished.
	Calls      []Ref `json:"calls,omitempty"`
	CallStatus int   `json:"call_status,omitempty"`

	// Settled is true once Status is the outcome of a sent REFER. Status 0 then means unknown.
	Settled  bool      `json:"settled,omitempty"`
	Status   int       `json:"status,omitempty"`
	SettleAt time.Time `json:"settle_at,omitzero"`
}

// Referred links a call to the REFER that caused it.
type Referred struct {
	Leg      Ref    `json:"leg"`
	Referral uint32 `json:"referral"`
	Transfer string `json:"transfer"`
}

const keptReferrals = 16

// Referral returns the referral with this id, or nil.
func (l *Leg) Referral(sent bool, id uint32) *Referral {
	return l.findReferral(func(r *Referral) bool { return r.Sent == sent && r.ID == id })
}

// ReferralOf returns the referral that a command sent, or nil.
func (l *Leg) ReferralOf(command string) *Referral {
	return l.findReferral(func(r *Referral) bool { return r.Sent && r.Cause == command })
}

// Challenged reports whether r is a relayed REFER to this target that waits to be sent again with credentials.
func (r *Referral) Challenged(target sipmsg.URI) bool {
	to, _ := sipmsg.ParseURI(r.To)
	return r.Sent && r.Cause == "" && r.Transfer != "" && !r.Settled && (r.Response == 401 || r.Response == 407) && to.User == target.User
}

func (l *Leg) findReferral(match func(*Referral) bool) *Referral {
	for _, r := range slices.Backward(l.Referrals) {
		if match(r) {
			return r
		}
	}
	return nil
}

// Subscription returns the referral that a NOTIFY or SUBSCRIBE is about, or nil:
// the one with its id, else the open one, else the last (RFC 3515 section 2.4.6).
func (l *Leg) Subscription(sent bool, m *sipmsg.Message) *Referral {
	event, params := m.Token("Event")
	kind, _ := m.Token("Content-Type")
	stripped := event == "" && (kind == "message/sipfrag" || kind == "application/sip") // by a border controller
	if event != "refer" && event != "refersuccess" && event != "referfailure" && !stripped {
		return nil
	}
	if id, err := strconv.ParseUint(params.Get("id"), 10, 32); err == nil {
		return l.Referral(sent, uint32(id))
	}
	if r := l.findReferral(func(r *Referral) bool { return r.Sent == sent && !r.Closed }); r != nil {
		return r
	}
	return l.findReferral(func(r *Referral) bool { return r.Sent == sent })
}

func (g *Group) refer(c *Call, l *Leg, m *message, req *Request) {
	r := &Referral{
		ID: m.cseq, Relayed: req.Relayed, Sent: m.sent, Cause: req.Cause, Transfer: m.entry.Transfer,
		To: sipmsg.ParseAddress(m.Get("Refer-To")).URI, Expires: m.now.Add(SubscriptionLife),
	}
	if len(l.Referrals) >= keptReferrals {
		l.Referrals = slices.Delete(l.Referrals, 0, 1)
	}
	l.Referrals = append(l.Referrals, r)
	// A REFER refreshes the target (RFC 4488 section 4). Some carry a Contact that leads
	// nowhere, so it is believed only if the REFER came from there.
	contact, _ := sipmsg.ParseURI(m.Contact().URI)
	if addr, ok := contact.Addr(); ok && !m.sent && addr == m.entry.Flow.Remote && l.Contact != m.First("Contact") && !strings.Contains(l.Target(), ";gr") {
		l.Contact = m.First("Contact")
		g.Revision++
	}
	r.reschedule(l, m.now)
	if m.sent && r.Cause == "" && r.Transfer != "" {
		g.startRelayed(c, l, r, m.now)
	}
}

// referAnswered takes the final response to a REFER. res is nil if it timed out.
func (g *Group) referAnswered(l *Leg, req *Request, res *sipmsg.Message, now time.Time) {
	r := l.Referral(req.Sent, req.CSeq)
	if r == nil {
		return
	}
	r.Response, r.Cause = req.Status, req.Cause
	if r.Response >= 300 {
		r.Closed = true
	}
	if res != nil {
		if sub, _ := res.Token("Refer-Sub"); sub == "false" {
			r.Closed = true
		}
		if seconds, ok := res.Number("Retry-After"); ok {
			r.RetryAfter = seconds
		}
	}
	g.reconsider(l, r, now)
}

func (g *Group) notify(l *Leg, m *message) {
	r := l.Subscription(!m.sent, m.Message)
	if r == nil {
		return
	}
	frag := sipmsg.ParseFrag(m.Body)
	switch event, _ := m.Token("Event"); { // draft-sip-cc-transfer-03 has no body
	case event == "refersuccess" && frag.Status == 0:
		frag.Status = 200
	case event == "referfailure" && frag.Status == 0:
		frag.Status = 503
	}
	if r.Notified < 200 && frag.Status != 0 {
		r.Notified, r.RetryAfter = frag.Status, max(r.RetryAfter, frag.RetryAfter)
	}
	// A final status is final whatever the state says.
	state, _ := m.Token("Subscription-State")
	r.Closed = r.Closed || r.Notified >= 200 || strings.HasPrefix(state, "terminated")
	g.reconsider(l, r, m.now)
}

func (l *Leg) resubscribe(m *message) {
	if r := l.Subscription(m.sent, m.Message); r != nil && !r.Closed {
		if seconds, ok := m.Number("Expires"); !ok || seconds > 0 {
			r.Expires = m.now.Add(SubscriptionLife)
		}
	}
}

func (g *Group) reconsider(l *Leg, r *Referral, now time.Time) {
	if r.Sent && !r.Settled {
		r.reschedule(l, now)
		g.Revision++
	}
}

// reschedule settles a sent REFER if its outcome is known, and else says how much
// longer to wait. A 2xx to the REFER is never the outcome.
func (r *Referral) reschedule(l *Leg, now time.Time) {
	switch {
	case !r.Sent || r.Settled:
	case r.Response == 401, r.Response == 407: // it may be sent again with credentials
		r.SettleAt = now.Add(callGrace)
	case sipmsg.IsSuccess(r.Notified) && r.CallStatus > 0 && r.CallStatus < 200: // it says so while the target still rings
		r.SettleAt = now.Add(ringing)
	case r.Notified >= 200, r.Response >= 300, r.CallStatus >= 200 && r.Closed:
		r.settle()
	case r.CallStatus >= 200:
		r.SettleAt = now.Add(notifyGrace)
	case r.CallStatus == 0 && (r.Closed || !l.Live()):
		r.SettleAt = now.Add(callGrace)
	case r.CallStatus == 0 && r.Cause != "": // whoever sent it has a deadline of its own
		r.SettleAt = time.Time{}
	default:
		r.SettleAt = now.Add(ringing)
	}
}

// settle believes the call that Baton saw before what the party says of it.
func (r *Referral) settle() {
	r.Settled, r.SettleAt = true, time.Time{}
	switch {
	case r.CallStatus >= 200:
		r.Status = r.CallStatus
	case r.Notified >= 200:
		r.Status = r.Notified
	case r.Response >= 300:
		r.Status = r.Response
	}
}
