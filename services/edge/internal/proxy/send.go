package proxy

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// sendCommand carries out a Send.
func (p *Proxy) sendCommand(id string, c *command.Send) command.Result {
	// Only the edge can write the Via, and no request parses without one.
	first, rest, _ := bytes.Cut(c.Message, []byte("\n"))
	req, err := sipmsg.Parse(slices.Concat(first, []byte("\nVia: SIP/2.0/UDP baton\r\n"), rest))
	if err != nil || !req.IsRequest() {
		return refused(400, "the message is not a request")
	}
	req.Remove("Via")
	req.Set("Max-Forwards", "70")
	return command.Result{Status: p.await(func(finish func(int)) {
		uri, _ := sipmsg.ParseURI(req.URI)
		to, ok := p.over(c.Flow, true)
		// The phone may have registered again from elsewhere, and its Contact may be a GRUU.
		if user, phones := p.router.Phones(uri, p.now); len(phones) == 1 && p.router.AOR(user) == c.Party && !req.Has("Route") {
			if phone := phones[0]; phone.NAT {
				to, ok = p.over(phone.Flow, true)
			}
			req.URI = phones[0].URI
		}
		if !ok {
			finish(430)
			return
		}
		hop, _ := sipmsg.ParseURI(cmp.Or(sipmsg.ParseAddress(req.First("Route")).URI, req.URI))
		to = p.reconnect(to, hop)
		p.pushVia(req, to.Flow, "", id)
		addr, _ := hop.Addr()
		p.start(&txn.Client{Request: req, To: to, Note: txn.Note{Cause: id}, OnResponse: func(res txn.Response) {
			if res.Unanswered && res.Status == 503 {
				finish(430)
			} else if res.Status >= 200 {
				finish(res.Status)
			}
		}}, addr != to.Flow.Remote)
	})}
}
