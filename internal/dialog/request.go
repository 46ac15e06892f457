package dialog

import (
	"slices"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// Request is one recent transaction on a leg. The sent ones are the table that
// maps sequence numbers, and the record that makes a command happen once.
type Request struct {
	Sent   bool   `json:"sent,omitempty"`
	Method string `json:"method"`
	CSeq   uint32 `json:"cseq"`
	// Relayed is the number that a relayed request arrived with.
	Relayed uint32 `json:"relayed"`
	// Cause is the command that made a sent request, or answered a received one.
	// It is empty if the other party did.
	Cause   string `json:"cause,omitempty"`
	Initial bool   `json:"initial,omitempty"`
	// Status is the latest response.
	Status int `json:"status,omitempty"`
	// Offer is the request's description, until the final response. Late says that an INVITE had none.
	Offer string `json:"offer,omitempty"`
	Late  bool   `json:"late,omitempty"`
	// Acked is true once an INVITE's final response is acknowledged.
	Acked     bool `json:"acked,omitempty"`
	Cancelled bool `json:"cancelled,omitempty"`
	// Pending lets another edge take up an INVITE that has no final response.
	Pending *Pending `json:"pending,omitempty"`
}

// Pending is what an INVITE's responses, CANCEL and ACK are built from, beside its leg.
type Pending struct {
	URI   string   `json:"uri"`
	Via   []string `json:"via"`
	Route []string `json:"route,omitempty"`
}

// Final reports whether the request has its final response.
func (r *Request) Final() bool { return r.Status >= 200 }

// keptRequests bounds a leg's table. INVITEs and commands are dropped last.
const keptRequests = 32

func (l *Leg) findRequest(match func(*Request) bool) *Request {
	for _, r := range slices.Backward(l.Requests) {
		if match(r) {
			return r
		}
	}
	return nil
}

// Request returns the transaction with this number on the leg's own wire, or nil.
func (l *Leg) Request(sent bool, method string, cseq uint32) *Request {
	return l.findRequest(func(r *Request) bool { return r.Sent == sent && r.CSeq == cseq && r.Method == method })
}

// Relaying returns the request that was sent on for one that arrived with this number, or nil.
func (l *Leg) Relaying(method string, cseq uint32) *Request {
	return l.findRequest(func(r *Request) bool { return r.Sent && r.Cause == "" && r.Relayed == cseq && r.Method == method })
}

// Caused returns the request that a command sent, or nil.
func (l *Leg) Caused(command string) *Request {
	return l.findRequest(func(r *Request) bool { return r.Sent && r.Cause == command })
}

// Answered reports whether a command has answered one of the party's requests.
func (l *Leg) Answered(command string) bool {
	return l.findRequest(func(r *Request) bool { return !r.Sent && r.Cause == command }) != nil
}

// Invite returns the leg's initial request, or nil.
func (l *Leg) Invite() *Request { return l.findRequest(func(r *Request) bool { return r.Initial }) }

// Negotiating returns an offer or INVITE that is still open, during which
// neither side may start another (RFC 3261 section 14.1), or nil.
func (l *Leg) Negotiating() *Request {
	return l.findRequest(func(r *Request) bool {
		if r.Method == sipmsg.Invite {
			return !r.Final() || (sipmsg.IsSuccess(r.Status) && !r.Acked)
		}
		return r.Offer != ""
	})
}

func (l *Leg) addRequest(r *Request) {
	if r.Sent {
		l.SentCSeq = max(l.SentCSeq, r.CSeq)
		l.Renumbered = l.Renumbered || r.Cause != "" || r.Relayed != r.CSeq
	} else {
		l.ReceivedCSeq = max(l.ReceivedCSeq, r.CSeq)
	}
	// An ordinary finished request is needed only while it may be retransmitted.
	plain := func(old *Request) bool { return old.Final() && old.Cause == "" && !old.Initial }
	if count(l.Requests, plain) >= 6 {
		l.dropRequest(plain)
	}
	if len(l.Requests) >= keptRequests && !l.dropRequest(plain) {
		l.dropRequest(func(old *Request) bool { return !old.Initial })
	}
	l.Requests = append(l.Requests, r)
}

// dropRequest removes the oldest match, but never the latest INVITE, whose ACK may be yet to come.
func (l *Leg) dropRequest(match func(*Request) bool) bool {
	latest := l.findRequest(func(r *Request) bool { return r.Method == sipmsg.Invite })
	i := slices.IndexFunc(l.Requests, func(r *Request) bool { return r != latest && match(r) })
	if i >= 0 {
		l.Requests = slices.Delete(l.Requests, i, i+1)
	}
	return i >= 0
}

func count[T any](list []T, match func(T) bool) (n int) {
	for _, item := range list {
		if match(item) {
			n++
		}
	}
	return n
}
