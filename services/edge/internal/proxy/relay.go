package proxy

import (
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// relay sends a request from one leg's party to its peer, and the responses back.
// transfer is set for a REFER that gets a record.
func (p *Proxy) relay(in *incoming, server *txn.Server, from, to side, transfer string) {
	req := p.translate(in.Message, from, to)
	arrived, _ := in.CSeq()
	cseq := arrived
	if earlier := to.Relaying(in.Method, arrived); earlier != nil && (!earlier.Final() || !to.Bridged) {
		cseq = earlier.CSeq
	} else if to.Bridged || (to.Renumbered && arrived <= to.SentCSeq) {
		cseq = to.SentCSeq + 1
	}
	mapNumbers(req, from, to)
	p.shape(req, to, from, "")
	t := &legRequest{p: p, to: to, req: req, note: txn.Note{Transfer: transfer}, relays: &arrived, upstream: in.First("Via")}
	t.onResponse = p.relayBack(server, from, to)
	server.OnCancel = t.cancel
	if t.send(cseq); in.Method == sipmsg.Invite {
		server.Respond(in.Response(100, ""), txn.Note{})
	}
}

// relayBack returns what passes the responses from one leg's party to the leg that asked.
func (p *Proxy) relayBack(server *txn.Server, asker, answerer side) func(txn.Response) {
	return func(res txn.Response) {
		if res.Status == 100 {
			return
		}
		req := server.Request
		out := backward(res.Message, req)
		if asker.hidden() || answerer.hidden() {
			for _, name := range [...]string{"From", "To", "Call-ID"} {
				out.Set(name, req.Get(name))
			}
			conceal(out, asker)
		}
		var note txn.Note
		switch {
		case res.Repeat && len(out.Body) > 0 && asker.RemoteSDP != "":
			out.SetSDP(asker.RemoteSDP)
			fallthrough
		case res.Repeat:
			note.Role = siplog.Retransmission
		case res.Status < 300 && req.Method != sipmsg.Options:
			p.shape(out, asker, answerer, req.SDP())
		}
		server.Respond(out, note)
	}
}

// translate returns a party's request as its peer must see it.
func (p *Proxy) translate(req *sipmsg.Message, from, to side) *sipmsg.Message {
	out := p.onward(req, from.Account)
	if from.hidden() || to.hidden() {
		out.Remove("Via")
		address(out, to)
		conceal(out, to)
	}
	return out
}

// address gives a request the identifiers of a leg's dialog.
func address(req *sipmsg.Message, to side) {
	req.Set("From", sipmsg.ParseAddress(to.Remote).WithTag(to.RemoteTag).String())
	req.Set("To", sipmsg.ParseAddress(to.Local).WithTag(to.LocalTag).String())
	req.Set("Call-ID", to.group.CallID)
}

// conceal keeps a party's picture of the other end as it was, whoever is there now.
func conceal(m *sipmsg.Message, to side) {
	m.Remove(identifying...)
	m.Remove("Record-Route")
	if m.Has("Contact") {
		m.Set("Contact", to.RemoteContact)
	}
}

// mapNumbers translates the CSeq numbers that stand inside other headers.
func mapNumbers(req *sipmsg.Message, from, to side) {
	if rack := strings.Fields(req.Get("RAck")); len(rack) == 3 { // RFC 3262 section 7.2
		n, _ := strconv.ParseUint(rack[1], 10, 32)
		if invite := to.Relaying(rack[2], uint32(n)); invite != nil && invite.CSeq != uint32(n) {
			req.Set("RAck", rack[0]+" "+formatCSeq(invite.CSeq)+" "+rack[2])
		}
	}
	event, params := req.Token("Event")
	if !params.Has("id") {
		return
	}
	// A refer subscription's id is its REFER's CSeq (RFC 3515 section 2.4.6).
	r := from.Subscription(req.Method == sipmsg.Notify, req)
	if r == nil {
		return
	}
	id := r.Relayed
	for _, sent := range to.Referrals {
		if req.Method == sipmsg.Subscribe && sent.Sent && sent.Cause == "" && sent.Relayed == r.ID {
			id = sent.ID
		}
	}
	if id != r.ID {
		req.Set("Event", event+params.With("id", formatCSeq(id)).Suffix())
	}
}

func formatCSeq(n uint32) string { return strconv.FormatUint(uint64(n), 10) }

// shape fits a relayed description to the party that gets it: the origin and media
// lines that it knows, and no more direction than a hold that Baton keeps allows.
// offer is what the description answers, or "" if it is an offer itself.
func (p *Proxy) shape(m *sipmsg.Message, to, from side, offer string) {
	if !to.Rewritten && !to.hidden() && !to.Hold && !from.Hold {
		return
	}
	description := m.SDP()
	if description == "" || !to.Live() {
		return
	}
	if to.Hold {
		description = sdp.Limit(description, sdp.Inactive)
	} else if from.Hold {
		description = sdp.Limit(description, sdp.SendOnly)
	}
	if to.hidden() {
		description = sdp.Anonymous(description, sessionID(to.group.CallID))
	}
	if offer == "" {
		m.SetSDP(sdp.Offer(description, to.LastSDP()))
	} else {
		m.SetSDP(sdp.Answer(description, offer, to.LastSDP()))
	}
}

// legRequest is a request to a leg's party, relayed or Baton's own.
type legRequest struct {
	p    *Proxy
	to   side
	req  *sipmsg.Message
	note txn.Note
	// relays is the CSeq that a relayed request arrived with, and upstream its Via.
	relays     *uint32
	upstream   string
	onResponse func(txn.Response)

	client     *txn.Client
	challenged bool
}

func (t *legRequest) send(cseq uint32) {
	p, req, note := t.p, t.req.Clone(), t.note
	req.SetCSeq(cseq, req.Method)
	if note.Account = t.to.Account; t.relays != nil && *t.relays != cseq {
		note.Relayed = t.relays
	}
	to, ok := p.reach(t.to, req)
	if !ok { // it is still logged, and then fails as any broken flow does
		to.Flow = t.to.Flow
		to.Flow.Edge = p.name
	}
	p.pushDialogVia(req, to.Flow, t.upstream)
	t.client = &txn.Client{Request: req, To: to, Note: note, OnResponse: t.response}
	p.start(t.client, t.to.NAT)
}

func (t *legRequest) cancel() { t.client.Cancel("") }

func (t *legRequest) response(res txn.Response) {
	cseq, method := t.client.Request.CSeq()
	if res.Unanswered {
		t.p.change(t.to.group.CallID, dialog.Change{Leg: t.to.ID, Unanswered: &dialog.Unanswered{Method: method, CSeq: cseq, Status: res.Status}})
	}
	if header := t.p.credentials(t.to.Account, t.client.Request, res.Message); header != nil && !t.challenged {
		t.challenged = true
		t.req.Add(header.Name, header.Value)
		t.send(t.to.SentCSeq + 1)
		if method == sipmsg.Refer {
			t.p.expect(t.to, t.req, t.note.Transfer, false) // only a trunk challenges, and its calls are never masked
		}
		return
	}
	if r := t.to.Request(true, method, cseq); r != nil && r.Cause != "" && method == sipmsg.Invite && sipmsg.IsSuccess(res.Status) {
		t.p.acknowledge(t.to, r)
	}
	if t.onResponse != nil {
		t.onResponse(res)
	}
}
