package proxy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/referred"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// ownSubscription answers a NOTIFY or SUBSCRIBE that belongs to a REFER which Baton
// sent or accepted, and reports whether it did. The other party never sees those.
func (p *Proxy) ownSubscription(in *incoming, server *txn.Server, s side) bool {
	if in.Method != sipmsg.Notify && in.Method != sipmsg.Subscribe {
		return false
	}
	r := s.Subscription(in.Method == sipmsg.Notify, in.Message)
	if r != nil && r.Sent && r.Settled {
		p.unexpect(s, r)
	}
	if event, _ := in.Token("Event"); r == nil && event == "refer" && in.Method == sipmsg.Notify && onlyBatonReferred(s) {
		p.answer(server, 200) // its id is wrong, but some phones end the call after a 481
		return true
	}
	if r == nil || r.Cause == "" {
		return false
	}
	seconds, limited := in.Number("Expires")
	switch {
	case in.Method == sipmsg.Notify:
		p.answer(server, 200)
	case r.Closed:
		p.answer(server, 481)
	case limited && seconds == 0:
		p.answer(server, 200, sipmsg.Header{Name: "Expires", Value: "0"})
		p.inject(s, p.notify(s, r, cmp.Or(r.Notified, 100), "terminated;reason=timeout"), own, nil)
	default:
		life := int(dialog.SubscriptionLife.Seconds())
		if limited {
			life = min(life, seconds)
		}
		p.answer(server, 200, sipmsg.Header{Name: "Expires", Value: strconv.Itoa(life)}, sipmsg.Header{Name: "Contact", Value: s.RemoteContact})
		p.inject(s, p.notify(s, r, cmp.Or(r.Notified, 100), "active;expires="+strconv.Itoa(life)), own, nil)
	}
	return true
}

// onlyBatonReferred reports whether a party has been sent a REFER, and never one from its peer.
func onlyBatonReferred(s side) bool {
	sent := func(own bool) bool {
		return slices.ContainsFunc(s.Referrals, func(r *dialog.Referral) bool { return r.Sent && (r.Cause != "") == own })
	}
	return sent(true) && !sent(false)
}

// unexpect stops waiting for the call of a leg's latest REFER, so that a later call is not taken for it.
func (p *Proxy) unexpect(s side, r *dialog.Referral) {
	if r == s.Referrals[len(s.Referrals)-1] {
		p.announce(&referred.Expected{Referred: dialog.Referred{Leg: s.ref()}})
	}
}

// notify returns a NOTIFY in the party's dialect. Its body is the status line
// alone (draft-ietf-sip-cc-transfer-04 section 3.10).
func (p *Proxy) notify(s side, r *dialog.Referral, status int, state string) *sipmsg.Message {
	req := request(s, sipmsg.Notify)
	switch p.cfg.Peer(s.Account).Dialect {
	case config.DialectDraft03:
		if sipmsg.IsSuccess(status) {
			req.Add("Event", "refersuccess")
		} else {
			req.Add("Event", "referfailure")
		}
	case config.DialectDraft04:
		req.Add("Event", "refer")
		req.SetBody("application/sip", []byte(sipmsg.StatusLine(status)))
	default:
		req.Add("Event", "refer;id="+formatCSeq(r.ID))
		req.Add("Subscription-State", state)
		req.SetBody("message/sipfrag;version=2.0", []byte(sipmsg.StatusLine(status)))
	}
	return req
}

// report carries out a Report.
func (p *Proxy) report(c *command.Command, s side) command.Result {
	r := s.Referral(false, c.Report.Referral)
	if r == nil {
		return gone
	}
	status, state := c.Report.Status, "terminated;reason=noresource"
	progress, draft := status > 0 && status < 200, p.cfg.Peer(s.Account).Dialect != config.DialectRFC3515
	minimal := p.cfg.Transfers.MinimalNotify
	switch {
	case r.Closed && s.Caused(c.ID) == nil, progress && (draft || (minimal && status > 100) || status < r.Notified):
		return done
	case progress:
		state = "active;expires=" + strconv.Itoa(int(dialog.SubscriptionLife.Seconds()))
	case status == 0 && !draft && !minimal && p.peerOf(s).live():
		// Some phones take a subscription that ends on a provisional status for success, and would hang up on the caller.
		status, state = 408, "terminated;reason=giveup"
	case status == 0 && !draft && !minimal:
		status, state = cmp.Or(r.Notified, 100), "terminated;reason=giveup"
	case status == 0, minimal && status >= 300:
		status = 503
	case minimal:
		status = 200
	}
	p.inject(s, p.notify(s, r, status, state), txn.Note{Cause: c.ID, Transfer: c.Transfer}, nil)
	return done
}

// refer carries out a Refer.
func (p *Proxy) refer(c *command.Command, s side) command.Result {
	peer := p.cfg.Peer(s.Account)
	target, err := sipmsg.ParseURI(c.Refer.To)
	switch earlier := s.Caused(c.ID); {
	case earlier != nil && earlier.Final():
		return done
	case earlier == nil && !s.Live():
		return gone
	case err != nil:
		return refused(400, "bad Refer-To: "+err.Error())
	case !c.Refer.Force && (peer.RefusesRefer() || (peer.AcceptsRefer == nil && s.Features.LacksRefer())):
		return refused(501, dialog.Name(s.Party)+" does not accept REFER")
	}
	req := request(s, sipmsg.Refer)
	req.Add("Refer-To", "<"+c.Refer.To+">")
	as := c.Refer.As
	if held, _ := p.replaced(target.Header("Replaces")); held.ok() && c.Transfer != "" && held.Control.Transfer == c.Transfer {
		as = command.Operator // the right to that call was checked when the transfer took it
	}
	if why := p.permitRefer(req, target, as); why != nil {
		return refused(why.Status, why.Why)
	}
	p.rewriteTarget(req, s)
	by := c.Refer.ReferredBy
	// draft-ietf-sip-cc-transfer-04 section 3.2: ref is a copy of this Refer-To, unless a signature covers an earlier one.
	if address := sipmsg.ParseAddress(by); (peer.Dialect != config.DialectRFC3515 || address.Params.Has("ref")) && !address.Params.Has("scheme") {
		address.Params = address.Params.Without("ref")
		by = address.String() + ";ref=" + strings.TrimSpace(req.Get("Refer-To"))
	}
	req.Add("Referred-By", by)
	req.SetBody(c.Refer.ContentType, c.Refer.Body)
	// Baton vouches only for a referrer that it knows.
	if referrer, _ := sipmsg.ParseURI(sipmsg.ParseAddress(by).URI); c.Refer.As == command.Operator || p.isUser(c.Refer.As, referrer) {
		if err := p.Keys.Sign(req, p.now); err != nil {
			p.Log.Error("cannot sign Referred-By", "transfer", c.Transfer, "error", err)
		}
	}
	p.inject(s, req, txn.Note{Cause: c.ID, Transfer: c.Transfer}, nil)
	p.expect(s, req, c.Transfer, c.Refer.Mask)
	return done
}

func (p *Proxy) isUser(account config.Account, u sipmsg.URI) bool {
	return p.router.IsLocal(u) && account == config.UserAccount(u.Username())
}
