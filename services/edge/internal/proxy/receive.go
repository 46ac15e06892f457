package proxy

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// The edge's own tags start with what they are for, so that it knows them without state.
const (
	tagRefusal      = "baton-x"
	tagSubscription = "baton-s"
	tagReferral     = "baton-r"
	tagCall         = "baton-c"
)

// incoming is a message that has arrived and is not yet logged.
type incoming struct {
	*sipmsg.Message
	raw    []byte
	callID string
	from   flow.Flow
	// certNames are those in the sender's verified certificate.
	certNames []string
	// hops counts the edges that have handed the message on.
	hops int
	// route is what the request's own Route said, once takeRoute has run.
	route *ownRoute
	// searched says that the log has been asked for the dialog that a header names.
	searched bool
}

// key is the same for a request and its retransmissions.
func (in *incoming) key() string {
	return ident.Hash(24, in.callID, in.FromTag(), in.ToTag(), in.Get("CSeq"))
}

// tag returns the To tag for the edge's own response.
func (in *incoming) tag(kind string) string { return kind + in.key()[:12] }

// Received takes one message, or garbage, from the transport.
func (p *Proxy) Received(raw []byte, from flow.Flow, certNames []string) {
	p.received(&incoming{raw: raw, from: from, certNames: certNames})
}

func (p *Proxy) received(in *incoming) {
	err := in.parse()
	p.step(func() {
		switch {
		case err != nil:
			p.malformed(in, 400, err.Error())
		case in.HeaderCount() > p.cfg.Limits.Headers:
			p.malformed(in, 513, fmt.Sprintf("a message may have at most %d headers", p.cfg.Limits.Headers))
		default:
			p.dispatch(in)
		}
	})
}

// Oversized takes the start of a message that is over the size limit.
func (p *Proxy) Oversized(head []byte, from flow.Flow) {
	in := &incoming{raw: head, from: from}
	_ = in.parse() // it is cut short, so only what could be read counts
	p.step(func() {
		p.malformed(in, 513, fmt.Sprintf("a message may have at most %d bytes", p.cfg.Limits.MessageBytes))
	})
}

func (in *incoming) parse() (err error) {
	if in.Message, err = sipmsg.Parse(in.raw); in.Message != nil {
		if in.callID = loggable(in.CallID()); in.IsRequest() {
			stampVia(in.Message, in.from.Remote)
		}
	}
	return err
}

// stampVia notes where a request really came from (RFC 3261 section 18.2.1, RFC 3581).
func stampVia(req *sipmsg.Message, source netip.AddrPort) {
	via := req.Via()
	rport, host := via.Params.Has("rport"), source.Addr().String()
	if via.Host == "" || (!rport && via.Host == host && !via.Params.Has("received")) {
		return
	}
	if via.Params = via.Params.With("received", host); rport {
		via.Params = via.Params.With("rport", strconv.Itoa(int(source.Port())))
	}
	all := req.List("Via")
	all[0] = via.String()
	req.Set("Via", all...)
}

func (p *Proxy) malformed(in *incoming, status int, why string) {
	note := txn.Note{Role: siplog.Malformed}
	p.log(in, note)
	p.Log.Debug("malformed message", "from", in.from, "call_id", in.callID, "why", why)
	if in.Message != nil && in.IsRequest() && in.Method != sipmsg.Ack && in.Has("Via") && !p.flooding(in) {
		p.answerStateless(in, note, status, sipmsg.Warning(why))
	}
}

// refuse answers a request that is not admitted. It leaves no state behind, here or in the fold.
func (p *Proxy) refuse(in *incoming, status int, headers ...sipmsg.Header) {
	note := txn.Note{Role: siplog.Refused}
	if in.Method == sipmsg.Invite && in.ToTag() != "" {
		p.txns.Decline(in.Message)
	}
	if p.log(in, note); in.Method != sipmsg.Ack {
		p.answerStateless(in, note, status, headers...)
	}
}

func (p *Proxy) answerStateless(in *incoming, note txn.Note, status int, headers ...sipmsg.Header) {
	p.metrics.refusals.WithLabelValues(strconv.Itoa(status)).Inc()
	res := in.Response(status, in.tag(tagRefusal))
	res.AddAll(headers)
	to := txn.Dest{Flow: in.from}
	if in.Via().Host != "" {
		to = txn.ReplyTo(in.Message, in.from)
	}
	p.send(res, to, note)
}

// answer gives a transaction the edge's own response.
func (p *Proxy) answer(s *txn.Server, status int, headers ...sipmsg.Header) {
	tag := ""
	if status > 100 {
		tag = tagRefusal + ident.Hash(12, s.Request.CallID(), s.Request.FromTag())
	}
	res := s.Request.Response(status, tag)
	res.AddAll(headers)
	s.Respond(res, own)
}

// serve logs an admitted request and starts its transaction.
func (p *Proxy) serve(in *incoming, note txn.Note) *txn.Server {
	p.log(in, note)
	return p.txns.Serve(in.Message, in.from, note.Role)
}

func (p *Proxy) dispatch(in *incoming) {
	if !p.here(in) {
		return
	}
	if !in.IsRequest() {
		p.response(in)
		return
	}
	if in.Method == sipmsg.Ack {
		if s := p.txns.Acked(in.Message); s != nil {
			p.log(in, txn.Note{Role: s.Role})
			return
		}
	} else if again, ok := p.txns.Repeats(in.Message); ok {
		p.log(in, txn.Note{Role: siplog.Retransmission})
		again()
		return
	}
	switch tag := in.ToTag(); {
	case in.Method == sipmsg.Cancel:
		p.cancel(in)
	case in.Method == sipmsg.Ack && (tag == "" || strings.HasPrefix(tag, tagRefusal) || p.txns.Declined(in.Message)):
		p.refuse(in, 0)
	case tag == "" || strings.HasPrefix(tag, tagSubscription):
		p.outsideCall(in)
	default:
		p.inDialog(in)
	}
}

// cancel follows RFC 3261 section 16.10: the branches are cancelled, and their answer goes upstream.
func (p *Proxy) cancel(in *incoming) {
	invite, known := p.txns.Cancelled(in.Message)
	if !known && !p.recovered(in) {
		return
	}
	if !known || (invite != nil && p.guarded && invite.Flow().Remote.Addr() != in.from.Remote.Addr()) {
		p.refuse(in, 481)
		return
	}
	var note txn.Note
	if invite != nil {
		note.Role = invite.Role
	}
	p.answer(p.serve(in, note), 200)
	if invite != nil && invite.OnCancel != nil {
		invite.OnCancel()
	}
}

func (p *Proxy) response(in *incoming) {
	if c := p.txns.Client(in.Message); c != nil && c.Request.CallID() == in.callID {
		note := txn.Note{Role: c.Note.Role}
		if c.Repeats(in.Message) {
			note.Role = siplog.Retransmission
		}
		p.log(in, note)
		p.distrust(in.Message, c.Note.Account)
		c.Receive(in.Message)
		return
	}
	vias := append(in.List("Via"), "")
	if !p.Secret.Made(in.Via().Branch(), in.callID, vias[1]) {
		p.log(in, txn.Note{Role: siplog.Refused})
	} else if p.recovered(in) {
		p.stray(in, vias[1])
	}
}

// stray deals with a response to a request that another run of the edge sent (RFC 3261 section 16.11).
func (p *Proxy) stray(in *incoming, upstream string) {
	p.log(in, txn.Note{})
	p.distrust(in.Message, "")
	cseq, method := in.CSeq()
	if s := p.find(in.callID, in.ToTag(), in.FromTag()); s.ok() {
		if r := s.Request(true, method, cseq); r != nil && method == sipmsg.Invite && sipmsg.IsSuccess(in.Status) && upstream == "" {
			p.acknowledge(s, r)
		} else if r != nil {
			in.SetCSeq(r.Relayed, method)
		}
	}
	via := sipmsg.ParseVia(upstream)
	addr, err := netip.ParseAddr(strings.Trim(cmp.Or(via.Params.Get("received"), via.Host), "[]"))
	if err != nil || in.Status == 100 {
		return
	}
	end := token.End{Transport: flow.Transport(strings.ToLower(via.Transport)), Remote: via.At(addr)}
	if port, ok := sipmsg.Number(via.Params.Get("rport")); ok {
		end.Remote = netip.AddrPortFrom(addr, uint16(port))
	}
	if to, ok := p.over(p.flowOf(end), false); ok {
		res := in.Clone()
		res.Pop("Via")
		p.send(res, to, txn.Note{})
	}
}
