package focus

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// onInvite creates or joins a conference (RFC 4579 sections 5.1, 5.4 and 5.9), or changes a member's media.
func (f *Focus) onInvite(req *sip.Request, tx sip.ServerTransaction) {
	if tagOf(req, "To") != "" {
		f.onReinvite(req, tx)
		return
	}
	if req.Contact() == nil || req.From() == nil || req.To() == nil || req.CallID() == nil {
		reply(req, tx, sip.StatusBadRequest)
		return
	}
	var replaced *member
	if value := header(req, "Replaces"); value != "" {
		id := sipmsg.ParseReplaces(value)
		if replaced = f.find(id.CallID, id.LocalTag, id.RemoteTag); replaced == nil || replaced.conference.user != req.Recipient.User {
			reply(req, tx, sip.StatusCallTransactionDoesNotExists)
			return
		}
	}
	m, refusal := f.admit(req.Recipient.User, header(req, "Call-ID"))
	if m == nil {
		reply(req, tx, refusal)
		return
	}
	m.negotiating.Lock()
	defer m.negotiating.Unlock()
	m.dialog.Store(f.accepted(req, m.key.localTag, m.conference.user))
	if !f.negotiate(m, req, tx) {
		f.remove(m)
	} else if replaced != nil {
		f.spawn(func() { f.hangUp(f.ctx, replaced) })
	}
}

func (f *Focus) onReinvite(req *sip.Request, tx sip.ServerTransaction) {
	m := f.sender(req)
	if m == nil {
		reply(req, tx, sip.StatusCallTransactionDoesNotExists)
		return
	}
	m.negotiating.Lock()
	defer m.negotiating.Unlock()
	if req.CSeq().SeqNo < m.inviteCSeq {
		reply(req, tx, sip.StatusInternalServerError) // RFC 3261 section 12.2.2
		return
	}
	f.negotiate(m, req, tx)
}

// negotiate carries an INVITE through to its ACK, and reports whether it was accepted.
func (f *Focus) negotiate(m *member, req *sip.Request, tx sip.ServerTransaction) bool {
	m.inviteCSeq = req.CSeq().SeqNo
	offer := descriptionIn(req)
	var description string
	if offer == "" {
		description = f.offer(m)
	} else if answer, ok := f.answer(m, offer); ok {
		description = answer
	} else {
		reply(req, tx, sip.StatusNotAcceptableHere, sip.NewHeader("Warning", `305 baton "The conference needs PCMU or PCMA over RTP/AVP"`))
		return false
	}
	d := m.dialog.Load()
	d.refresh(req)
	res := response(req, sip.StatusOK, m.key.localTag, sip.NewHeader("Contact", d.contact), sip.NewHeader("Allow", allowed),
		sip.NewHeader("Supported", "replaces, norefersub"), sip.NewHeader("Content-Type", "application/sdp"))
	res.SetBody([]byte(description))
	if tx.Respond(res) != nil {
		return false // it was cancelled
	}
	if ack := m.awaitAck(tx, res); ack == nil || (offer == "" && !m.takeAnswer(descriptionIn(ack))) {
		f.spawn(func() { f.hangUp(f.ctx, m) })
	}
	return true
}

// awaitAck repeats a 2xx until it is acknowledged (RFC 3261 section 13.3.1.4), or returns nil.
func (m *member) awaitAck(tx sip.ServerTransaction, res *sip.Response) *sip.Request {
	deadline := time.After(64 * sip.T1)
	for interval := sip.T1; ; {
		select {
		case ack := <-m.acks:
			if cseq := ack.CSeq(); cseq != nil && cseq.SeqNo == m.inviteCSeq {
				return ack
			}
		case <-time.After(interval):
			interval = min(2*interval, sip.T2)
			_ = tx.Respond(res) // the deadline ends it if this keeps failing
		case <-deadline:
			return nil
		case <-m.gone:
			return nil
		}
	}
}

func (f *Focus) onAck(req *sip.Request, _ sip.ServerTransaction) {
	if m := f.sender(req); m != nil {
		select {
		case m.acks <- req:
		default: // repeats have filled the queue, and a needed one will be repeated too
		}
	}
}

func (f *Focus) onBye(req *sip.Request, tx sip.ServerTransaction) {
	if m := f.sender(req); m != nil && f.remove(m) {
		reply(req, tx, sip.StatusOK)
	} else {
		reply(req, tx, sip.StatusCallTransactionDoesNotExists)
	}
}

// onPing accepts OPTIONS, and INFO, whose digits mean nothing here.
func (f *Focus) onPing(req *sip.Request, tx sip.ServerTransaction) {
	if f.sender(req) == nil && (req.Method == sip.INFO || tagOf(req, "To") != "") {
		reply(req, tx, sip.StatusCallTransactionDoesNotExists)
		return
	}
	reply(req, tx, sip.StatusOK, sip.NewHeader("Allow", allowed))
}
