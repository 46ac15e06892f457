// Package watch tells a waiting workflow when what it waits for has happened.
//
// A workflow writes its Watch to the log with a step. Any replica can then read
// it back from dialogs, look at the calls that it names, and signal the workflow.
// So waiting holds no state in any process, and a lost notice only costs time.
package watch

import (
	"context"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Watch names what a workflow is looking at. Its JSON is a stored format.
type Watch struct {
	// N tells this wait from the transfer's others.
	N     int   `json:"n"`
	Until Until `json:"until"`

	Transferor dialog.Ref `json:"transferor"`
	Transferee dialog.Ref `json:"transferee"`
	Target     Target     `json:"target,omitzero"`
	// Referee got the REFER that the command Refer sent.
	Referee dialog.Ref `json:"referee,omitzero"`
	Refer   string     `json:"refer,omitempty"`
	// Progress, if set, is told when the target rings, without waking the workflow.
	Progress *Referrer `json:"progress,omitempty"`
}

// Until says which changes end a wait.
type Until struct {
	Settled        bool `json:"settled,omitempty"`
	TargetAnswers  bool `json:"target_answers,omitempty"`
	TargetGone     bool `json:"target_gone,omitempty"`
	TransferorGone bool `json:"transferor_gone,omitempty"`
	TransfereeGone bool `json:"transferee_gone,omitempty"`
}

// Met reports whether a sight ends the wait.
func (u Until) Met(s Sight) bool {
	return u.Settled && s.Referral.Settled || u.TargetAnswers && s.Target != nil || u.TargetGone && s.TargetGone ||
		u.TransferorGone && s.TransferorGone || u.TransfereeGone && s.TransfereeGone
}

// Target names the target's leg or, until someone answers, the call that rings it.
type Target struct {
	dialog.Ref
	Call string `json:"call,omitempty"`
}

// Referrer is whoever sent the REFER that asked for a transfer, and is owed NOTIFYs.
type Referrer struct {
	// Leg holds the REFER's subscription, unless Subscription does.
	Leg          dialog.Ref            `json:"leg,omitzero"`
	Subscription *command.Subscription `json:"subscription,omitempty"`
	Referral     uint32                `json:"referral"`
}

// Sight is the state of what a Watch names. Its JSON is a stored format.
type Sight struct {
	TransferorGone bool `json:"transferor_gone,omitempty"`
	TransfereeGone bool `json:"transferee_gone,omitempty"`
	// Target is set while the target is in its call.
	Target *Party `json:"target,omitempty"`
	// TargetStatus is the latest response to the call that rings the target.
	TargetStatus int  `json:"target_status,omitempty"`
	TargetGone   bool `json:"target_gone,omitempty"`
	// RetryAfter is in seconds, from the response that refused that call.
	RetryAfter int `json:"retry_after,omitempty"`
	// Unattended says that no caller is on the call that rings the target.
	Unattended bool     `json:"unattended,omitempty"`
	Referral   Referral `json:"referral,omitzero"`
}

// Referral is the state of a REFER that a workflow sent: see dialog.Referral.
type Referral struct {
	Settled    bool         `json:"settled,omitempty"`
	Status     int          `json:"status,omitempty"`
	Response   int          `json:"response,omitempty"`
	Notified   int          `json:"notified,omitempty"`
	RetryAfter int          `json:"retry_after,omitempty"`
	Calls      []dialog.Ref `json:"calls,omitempty"`
	CallStatus int          `json:"call_status,omitempty"`
}

// Party is what a transfer needs to know of one leg.
type Party struct {
	dialog.Ref
	AOR     string         `json:"aor"`
	Account config.Account `json:"account,omitempty"`
	// Address is how the party presents itself, and Contact its remote target.
	Address string          `json:"address"`
	Contact string          `json:"contact"`
	Dialog  sipmsg.DialogID `json:"dialog"`
	Peer    dialog.Ref      `json:"peer,omitzero"`
	Holding bool            `json:"holding,omitempty"`
	// PhoneHold says that the hold is the phone's own, which only the phone can end.
	PhoneHold bool `json:"phone_hold,omitempty"`
	// LacksReplaces says that the party is known not to support Replaces.
	LacksReplaces bool `json:"lacks_replaces,omitempty"`
}

// PartyOf describes a leg.
func PartyOf(g *dialog.Group, c *dialog.Call, l *dialog.Leg) Party {
	address := sipmsg.Address{Display: sipmsg.ParseAddress(l.Local).Display, URI: l.Party}
	return Party{
		Ref: g.Ref(l), AOR: l.Party, Account: l.Account, Address: address.String(), Contact: l.Target(),
		Dialog: g.Dialog(l), Peer: g.Peer(c, l), Holding: l.Holding(), PhoneHold: l.PhoneHold,
		LacksReplaces: l.Features.LacksReplaces(),
	}
}

// Name returns what to call the party in a sentence.
func (p Party) Name() string { return dialog.Name(p.AOR) }

// Look returns the state of what w names, as the log has it now.
func Look(ctx context.Context, dialogs query.Client, w *Watch) (Sight, error) {
	return look(ctx, dialogs, w, true, &dialog.Group{})
}

// look starts from one group that is known already. Without fresh it may be a little behind the log.
func look(ctx context.Context, dialogs query.Client, w *Watch, fresh bool, known *dialog.Group) (Sight, error) {
	groups := map[string]*dialog.Group{"": {}, known.CallID: known}
	for _, callID := range []string{w.Transferor.CallID, w.Transferee.CallID, w.Target.CallID, w.Referee.CallID} {
		if groups[callID] != nil {
			continue
		}
		g, err := dialogs.Group(ctx, query.GroupRequest{CallID: callID, Fresh: fresh})
		if bus.NotFound(err) && !fresh { // which must not be mistaken for a call that has ended
			return Look(ctx, dialogs, w)
		} else if bus.NotFound(err) {
			g = &dialog.Group{}
		} else if err != nil {
			return Sight{}, err
		}
		groups[callID] = g
	}
	gone := func(ref dialog.Ref) bool {
		_, l := groups[ref.CallID].Leg(ref.Leg)
		return l == nil || !l.Live()
	}
	s := Sight{TransferorGone: gone(w.Transferor), TransfereeGone: gone(w.Transferee)}
	if w.Target.CallID != "" {
		s.seeTarget(groups[w.Target.CallID], w.Target)
	}
	if w.Refer == "" {
		return s, nil
	}
	_, referee := groups[w.Referee.CallID].Leg(w.Referee.Leg)
	if referee != nil && referee.ReferralOf(w.Refer) != nil {
		r := referee.ReferralOf(w.Refer)
		s.Referral = Referral{r.Settled, r.Status, r.Response, r.Notified, r.RetryAfter, r.Calls, r.CallStatus}
	} else if !fresh {
		return Look(ctx, dialogs, w)
	} else {
		s.Referral.Settled = referee == nil
	}
	return s, nil
}

func (s *Sight) seeTarget(g *dialog.Group, target Target) {
	c, l := g.Leg(target.Leg)
	if target.Leg == "" {
		if c = g.Call(target.Call); c != nil {
			l, s.Unattended = c.Answerer(), c.Dialled
		}
	}
	switch {
	case l != nil && l.Confirmed():
		s.Target, s.TargetStatus = new(PartyOf(g, c, l)), c.Status
	case c == nil:
		s.TargetGone = true
	case c.Inviting && c.Rang:
		s.TargetStatus = 180
	case !c.Inviting:
		s.TargetGone, s.TargetStatus, s.RetryAfter = true, c.Status, c.RetryAfter
	}
}
