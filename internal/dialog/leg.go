package dialog

import (
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Ref names a leg in any group.
type Ref struct {
	Leg    string `json:"leg"`
	CallID string `json:"call_id"`
}

// Leg is one party's side of a dialog. "Local" is that party, and "sent" is what the edge sent to it.
type Leg struct {
	ID        string            `json:"id"`
	Direction schemas.Direction `json:"direction"`
	State     schemas.LegState  `json:"state"`
	Reason    schemas.LegReason `json:"reason,omitempty"`
	Status    int               `json:"status,omitempty"`
	Party     string            `json:"party"`
	Account   config.Account    `json:"account,omitempty"`
	Device    string            `json:"device,omitempty"`

	LocalTag  string `json:"local_tag,omitempty"`
	RemoteTag string `json:"remote_tag,omitempty"`
	// Local and Remote are the From and To of the party's requests, without tags.
	Local  string `json:"local"`
	Remote string `json:"remote"`
	// Contact is the party's Contact header, and RemoteContact the one it was given.
	Contact       string `json:"contact,omitempty"`
	RemoteContact string `json:"remote_contact,omitempty"`
	// Route is the part of the route set between the edge and the party, nearest first.
	Route []string  `json:"route,omitempty"`
	Flow  flow.Flow `json:"flow"`
	// NAT is true if the party is not at the address that it names, so only Flow reaches it.
	NAT bool `json:"nat,omitempty"`

	// Branch and URI are those of the initial INVITE on this leg's side. Recorded
	// counts the Record-Routes that it was sent with.
	Branch   string `json:"branch"`
	URI      string `json:"uri"`
	Recorded int    `json:"recorded,omitempty"`
	// SentCSeq and ReceivedCSeq are the highest numbers in each direction, over all methods.
	SentCSeq     uint32     `json:"sent_cseq,omitempty"`
	ReceivedCSeq uint32     `json:"received_cseq,omitempty"`
	Renumbered   bool       `json:"renumbered,omitempty"`
	Requests     []*Request `json:"requests,omitempty"`

	// LocalSDP and RemoteSDP are in force. OfferedSDP is a later offer to the
	// party that is pending or was refused, and has used up a version.
	LocalSDP   string `json:"local_sdp,omitempty"`
	RemoteSDP  string `json:"remote_sdp,omitempty"`
	OfferedSDP string `json:"offered_sdp,omitempty"`
	// Rewritten is true once Baton has sent the party a description of its own.
	// Every later one must continue that origin.
	Rewritten bool `json:"rewritten,omitempty"`
	// PhoneHold is the party's own hold, and Hold one that Baton keeps for it.
	PhoneHold bool `json:"phone_hold,omitempty"`
	Hold      bool `json:"hold,omitempty"`
	// SessionExpires is the session interval in seconds (RFC 4028), or 0.
	SessionExpires int      `json:"session_expires,omitempty"`
	Features       Features `json:"features,omitempty"`

	// Bridged is true once Baton has chosen the leg's Peer, which may be none.
	Bridged bool    `json:"bridged,omitempty"`
	Peer    Ref     `json:"peer,omitzero"`
	Control Control `json:"control,omitzero"`
	// Results holds the latest commands that took several requests.
	Results   []Result    `json:"results,omitempty"`
	Referrals []*Referral `json:"referrals,omitempty"`

	ReferredBy string           `json:"referred_by,omitempty"`
	Replaces   *sipmsg.DialogID `json:"replaces,omitempty"`
	// Replaced is true while an INVITE that replaces this leg is under way or has succeeded.
	Replaced bool `json:"replaced,omitempty"`
	// Due is when a live leg times out, or a terminated one may be forgotten.
	Due time.Time `json:"due"`
}

// Control gives a leg to one transfer, until it lets go or Until passes.
type Control struct {
	Transfer string `json:"transfer"`
	// Keep holds the leg up when its peer hangs up.
	Keep  bool      `json:"keep,omitempty"`
	Until time.Time `json:"until"`
}

// Result is how a command ended.
type Result struct {
	Command string `json:"command"`
	Status  int    `json:"status"`
}

// Live reports whether the leg is not terminated.
func (l *Leg) Live() bool { return l.State != schemas.LegTerminated }

// Confirmed reports whether the leg is answered and not yet terminated.
func (l *Leg) Confirmed() bool { return l.State == schemas.LegConfirmed }

// Holding reports whether the party has the other on hold.
func (l *Leg) Holding() bool { return l.Live() && (l.PhoneHold || l.Hold) }

// Target returns the party's remote target.
func (l *Leg) Target() string { return sipmsg.ParseAddress(l.Contact).URI }

// LastSDP returns the description that the party was sent last, accepted or not.
func (l *Leg) LastSDP() string {
	if l.OfferedSDP != "" {
		return l.OfferedSDP
	}
	return l.RemoteSDP
}

// Dialog returns the leg's dialog as its party sees it.
func (g *Group) Dialog(l *Leg) sipmsg.DialogID {
	return sipmsg.DialogID{CallID: g.CallID, LocalTag: l.LocalTag, RemoteTag: l.RemoteTag}
}

// Result returns how a command that took several requests ended, or 0.
func (l *Leg) Result(command string) int {
	if i := slices.IndexFunc(l.Results, func(r Result) bool { return r.Command == command }); i >= 0 {
		return l.Results[i].Status
	}
	return 0
}

func (g *Group) terminate(c *Call, l *Leg, reason schemas.LegReason, status int, now time.Time) {
	if !l.Live() {
		return
	}
	if l.Replaced && (reason == schemas.ReasonLocalBye || reason == schemas.ReasonCancelled) {
		reason = schemas.ReasonReplaced
	}
	if l.Confirmed() {
		c.noteEnd(l, reason)
	}
	l.State, l.Reason, l.Status, l.Due = schemas.LegTerminated, reason, status, now.Add(linger)
	l.LocalSDP, l.RemoteSDP, l.OfferedSDP = "", "", ""
	for _, r := range l.Referrals {
		r.reschedule(l, now)
	}
	g.Revision++
}

// noteEnd lets the last leg that ends say why the call did, unless it only got its peer's BYE.
func (c *Call) noteEnd(l *Leg, reason schemas.LegReason) {
	switch reason {
	case schemas.ReasonLocalBye:
		c.End = schemas.CallEnd{Reason: schemas.EndHangUp, By: l.Party}
	case schemas.ReasonRemoteBye:
		if c.End.Reason == "" || l.Bridged {
			c.End = schemas.CallEnd{Reason: schemas.EndHangUp}
		}
	default:
		c.End = schemas.CallEnd{Reason: schemas.EndReason(reason)}
	}
}

// Features is what a party has said that it supports.
type Features uint16

// The features that Baton chooses its methods by. The values are stored.
const (
	// SaidAllow and SaidSupported tell a feature that is denied from one never mentioned.
	SaidAllow Features = 1 << iota
	SaidSupported
	AllowsRefer
	SupportsReplaces
	SupportsTimer
	SupportsTalk
)

// Has reports whether the party has all these features.
func (f Features) Has(want Features) bool { return f&want == want }

// LacksRefer reports whether the party has listed its methods without REFER.
func (f Features) LacksRefer() bool { return f.Has(SaidAllow) && !f.Has(AllowsRefer) }

// LacksReplaces reports whether the party has listed its extensions without replaces.
func (f Features) LacksReplaces() bool { return f.Has(SaidSupported) && !f.Has(SupportsReplaces) }

func (f *Features) learn(m *sipmsg.Message) {
	note := func(header string, said Features, token string, feature Features) {
		for _, line := range m.Lines(header) {
			*f |= said
			for word := range strings.SplitSeq(line, ",") {
				if strings.EqualFold(strings.TrimSpace(word), token) {
					*f |= feature
				}
			}
		}
	}
	note("Allow", SaidAllow, sipmsg.Refer, AllowsRefer)
	note("Supported", SaidSupported, "replaces", SupportsReplaces)
	note("Supported", 0, "timer", SupportsTimer)
	note("Require", 0, "timer", SupportsTimer)
	note("Allow-Events", 0, "talk", SupportsTalk)
}
