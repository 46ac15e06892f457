package proxy

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// branch is one target of a fork. It may take several transactions: to the next
// server, with credentials, or with auto-answer hints.
type branch struct {
	fork   *fork
	target routing.Target
	// servers holds the one in use, and those to fail over to.
	servers []txn.Dest
	client  *txn.Client
	tries   int
	// raised is added to the CSeq, so that a new try does not look like a merged request.
	raised      uint32
	credentials *sipmsg.Header
	autoAnswer  bool
	// again asks for a new try when the current one has been cancelled.
	again          bool
	done, accepted bool
}

func (b *branch) located(servers []txn.Dest) {
	f := b.fork
	switch b.servers = servers; {
	case b.done:
	case f.stopped || f.finished:
		f.failed(b, f.req.Response(487, ""))
	case len(servers) == 0:
		res := f.req.Response(b.unreachable(), "")
		res.AddAll([]sipmsg.Header{sipmsg.Warning("no way to reach " + b.target.Hop.HostPort())})
		f.failed(b, res)
	default:
		b.send()
	}
}

// unreachable is the status for a target that cannot be sent to.
func (b *branch) unreachable() int {
	if _, phone := b.target.Account.User(); phone {
		return 480
	}
	return 503
}

func (b *branch) send() {
	f, p, to := b.fork, b.fork.p, b.servers[0]
	req := f.req.Clone()
	req.URI = b.target.URI
	if len(b.target.Route) > 0 {
		req.Set("Route", append(b.target.Route[:len(b.target.Route):len(b.target.Route)], req.List("Route")...)...)
	}
	strictRoute(req)
	note := f.note
	note.Account, note.Party, note.Device = b.target.Account, b.target.Party, b.target.Device
	if cseq, _ := req.CSeq(); b.raised > 0 {
		note.Relayed = &cseq
		req.SetCSeq(cseq+b.raised, req.Method)
	}
	if b.credentials != nil {
		req.Add(b.credentials.Name, b.credentials.Value)
	}
	if b.autoAnswer {
		askAutoAnswer(req, p.router.Name)
	}
	if strings.Contains(strings.ToLower(req.Get("Privacy")), "id") && !p.cfg.Peer(b.target.Account).IsTrusted() {
		req.Remove("P-Asserted-Identity") // RFC 3325 section 7
	}
	p.offerRefer(req, b.target.Account)
	b.address(req, to)
	if b.tries++; req.ToTag() != "" && b.tries == 1 {
		p.pushDialogVia(req, to.Flow, f.req.First("Via"))
	} else {
		p.pushVia(req, to.Flow, f.loop, f.req.First("Via"), req.Get("CSeq"), req.URI, to.Flow.Remote.String(), strconv.Itoa(b.tries))
	}
	b.client = &txn.Client{Request: req, To: to, Note: note, Timeout: f.timeout, Ring: f.ring, OnResponse: b.response}
	if len(b.servers) > 1 || (f.plan.Failover && len(f.plan.Stages) > 0) {
		b.client.Timeout = min(cmp.Or(f.timeout, p.cfg.SIP.ResponseTimeout), failoverTimeout)
	}
	p.start(b.client, b.target.NAT)
}

// address says how the callee gets back to the edge.
func (b *branch) address(req *sipmsg.Message, to txn.Dest) {
	f := b.fork
	masked := f.call != nil && f.call.Masked
	if masked {
		mask(req)
	}
	if masked || f.server == nil {
		req.Set("Contact", ownContact(to.Flow))
	}
	if f.path != "" {
		req.Push("Path", ownRouteHeader(to.Flow, f.path))
	}
	if f.route != nil {
		route := *f.route
		if route.Callee = endOf(to.Flow, b.target.NAT, b.target.Account); masked {
			route.Caller = token.End{}
		}
		recordRoute(req, f.from, to.Flow, f.p.Secret.Sign(route, req.CallID(), req.FromTag()))
	}
}

// mask removes the caller's address from an INVITE (RFC 3323 section 5.1).
func mask(invite *sipmsg.Message) {
	invite.Set("From", `"Anonymous" <sip:anonymous@anonymous.invalid>;tag=`+invite.FromTag())
	invite.Remove(identifying...)
	invite.Remove("Via")
	if offer := invite.SDP(); offer != "" {
		invite.SetSDP(sdp.Anonymous(offer, sessionID(invite.CallID())))
	}
}

// sessionID returns the number for an SDP origin that Baton starts.
func sessionID(callID string) string {
	n, _ := strconv.ParseUint(ident.Hash(7, callID), 16, 32)
	return strconv.FormatUint(n, 10)
}

func (b *branch) response(res txn.Response) {
	f, p := b.fork, b.fork.p
	if res.Unanswered {
		b.abandonLegs(res.Status)
	}
	switch {
	case sipmsg.IsSuccess(res.Status):
		f.accepted(b, res)
	case b.done || res.Status == 100:
	case res.Status < 200:
		if !f.finished {
			f.reply(res.Message, txn.Note{})
			p.observe(f, res.Message)
		}
	case !f.stopped && b.retry(res):
		b.send()
	case b.credentials != nil && (res.Status == 401 || res.Status == 407): // the caller could not answer it either
		p.Log.Warn("a trunk refused Baton's username or password", "trunk", b.target.Account)
		f.failed(b, f.req.Response(502, ""))
	case b.client.RangOut():
		f.failed(b, f.req.Response(408, ""))
	case res.Unanswered && f.stopped:
		f.failed(b, f.req.Response(487, ""))
	case res.Unanswered && res.Status == 503:
		f.failed(b, f.req.Response(b.unreachable(), ""))
	default:
		f.failed(b, res.Message)
	}
}

// retry reports whether a failure calls for another try, and prepares it.
func (b *branch) retry(res txn.Response) bool {
	switch {
	case b.again && res.Status == 487:
		b.again, b.raised = false, b.raised+1
	case len(b.servers) > 1 && (res.Status == 503 || (res.Unanswered && !b.client.RangOut())): // RFC 3263 section 4.3
		b.servers = b.servers[1:]
	case b.credentials == nil && b.fork.path == "":
		if b.credentials = b.fork.p.credentials(b.target.Account, b.client.Request, res.Message); b.credentials == nil {
			return false
		}
		b.raised++
	default:
		return false
	}
	return true
}

// abandonLegs ends the legs of the current try with a status that their party did not send.
func (b *branch) abandonLegs(status int) {
	f := b.fork
	if f.call == nil || b.client == nil {
		return
	}
	cseq, _ := b.client.Request.CSeq()
	for _, l := range f.call.Legs {
		if b.owns(l) && l.Live() {
			f.p.change(f.group.CallID, dialog.Change{Leg: l.ID, Unanswered: &dialog.Unanswered{Method: sipmsg.Invite, CSeq: cseq, Status: status}})
		}
	}
}

func (b *branch) owns(l *dialog.Leg) bool {
	return b.client != nil && l.Branch == b.client.Request.Via().Branch()
}
