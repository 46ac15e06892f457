package focus

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"unicode"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// onRefer calls a party into a conference (RFC 4579 sections 5.5 and 5.10), and tells the referrer how that went.
func (f *Focus) onRefer(req *sip.Request, tx sip.ServerTransaction) {
	target, headers, refusal := referral(req)
	if refusal != 0 {
		reply(req, tx, refusal)
		return
	}
	user, tag := req.Recipient.User, tagOf(req, "To")
	var referrer *dialog
	if sender := f.sender(req); sender != nil {
		user, referrer = sender.conference.user, sender.dialog.Load()
	} else if tag != "" {
		reply(req, tx, sip.StatusCallTransactionDoesNotExists)
		return
	} else if user == factoryUser {
		reply(req, tx, sip.StatusForbidden)
		return
	} else {
		tag = randomWord()
		referrer = f.accepted(req, tag, user)
	}
	m, refusal := f.admit(user, randomWord())
	if m == nil {
		reply(req, tx, refusal)
		return
	}
	accepted := response(req, sip.StatusAccepted, tag, sip.NewHeader("Contact", referrer.contact))
	subscribed := !strings.EqualFold(header(req, "Refer-Sub"), "false")
	if !subscribed {
		accepted.AppendHeader(sip.NewHeader("Refer-Sub", "false")) // RFC 4488
	}
	_ = tx.Respond(accepted) // a repeated REFER gets it again
	id := req.CSeq().SeqNo
	notify := func(state string, status int) {
		if subscribed {
			f.send(f.ctx, notification(referrer, id, state, status))
		}
	}
	f.spawn(func() {
		var trying sync.WaitGroup
		trying.Go(func() { notify("active;expires=120", sip.StatusTrying) })
		status := f.dial(m, target, headers)
		trying.Wait()
		notify("terminated;reason=noresource", status)
	})
}

// referral returns whom a REFER asks to call and with which headers, or the status that refuses it.
func referral(req *sip.Request) (target string, headers []sip.Header, refusal int) {
	uri, err := sipmsg.ParseURI(sipmsg.ParseAddress(cmp.Or(header(req, "Refer-To"), header(req, "r"))).URI)
	if err != nil || req.Contact() == nil || req.From() == nil || req.To() == nil {
		return "", nil, sip.StatusBadRequest
	}
	if !uri.IsCall() {
		return "", nil, sip.StatusRequestedRangeNotSatisfiable // 416 Unsupported URI Scheme
	}
	if method := uri.Params.Get("method"); method != "" && method != "INVITE" {
		return "", nil, sip.StatusNotImplemented
	}
	if replaces := uri.Header("Replaces"); strings.ContainsFunc(replaces, unicode.IsControl) {
		return "", nil, sip.StatusBadRequest
	} else if replaces != "" {
		headers = append(headers, sip.NewHeader("Replaces", replaces), sip.NewHeader("Require", "replaces"))
	}
	if by := cmp.Or(header(req, "Referred-By"), header(req, "b")); by != "" && !strings.ContainsFunc(by, unicode.IsControl) {
		headers = append(headers, sip.NewHeader("Referred-By", by))
	}
	uri.Query, uri.Params = "", uri.Params.Without("method")
	return uri.String(), headers, 0
}

func notification(d *dialog, id uint32, state string, status int) *sip.Request {
	req := d.request(sip.NOTIFY, sip.NewHeader("Event", fmt.Sprint("refer;id=", id)),
		sip.NewHeader("Subscription-State", state), sip.NewHeader("Content-Type", "message/sipfrag"))
	req.SetBody(fmt.Appendf(nil, "SIP/2.0 %d %s\r\n", status, sipmsg.StatusText(status)))
	return req
}
