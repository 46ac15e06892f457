package txn

import (
	"strconv"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Server is a server transaction.
type Server struct {
	Request *sipmsg.Message
	Role    siplog.Role
	// OnCancel, if set, runs when a CANCEL matches before the final response.
	OnCancel func()

	layer  *Layer
	key    string
	to     Dest
	status int
	last   []byte
	fsm    *sip.ServerTx
}

// answer is what is kept of a finished transaction. raw is nil for an accepted
// INVITE, whose 2xx only its author retransmits.
type answer struct {
	raw []byte
	to  Dest
}

// ReplyTo returns where responses to a request go (RFC 3261 section 18.2.2, RFC 3581).
func ReplyTo(req *sipmsg.Message, from flow.Flow) Dest {
	via := req.Via()
	if from.Transport == flow.UDP && !via.Params.Has("rport") {
		from.Remote = via.At(from.Remote.Addr())
	}
	return Dest{Flow: from}
}

// Serve starts the transaction for a new request.
func (l *Layer) Serve(req *sipmsg.Message, from flow.Flow, role siplog.Role) *Server {
	s := &Server{Request: req, Role: role, layer: l, key: serverKey(req, req.Method), to: ReplyTo(req, from)}
	l.servers[s.key] = s
	return s
}

// Repeats reports whether req belongs to a transaction that exists, and returns
// the function that deals with it.
func (l *Layer) Repeats(req *sipmsg.Message) (func(), bool) {
	key := serverKey(req, req.Method)
	a, ok := l.answered[key]
	if s := l.servers[key]; s != nil {
		a, ok = answer{s.last, s.to}, true
	}
	return func() {
		if a.raw != nil {
			l.wire.Resend(a.raw, req.CallID(), a.to)
		}
	}, ok
}

// Acked stops the retransmissions that an ACK answers. It returns the transaction
// if the ACK is for a failure, and so goes no further.
func (l *Layer) Acked(ack *sipmsg.Message) *Server {
	if len(l.unacked) > 0 {
		if s := l.unacked[ackKey(ack)]; s != nil {
			s.quiet()
		}
	}
	s := l.servers[serverKey(ack, sipmsg.Invite)]
	if s == nil || s.status < 300 {
		return nil
	}
	s.quiet()
	return s
}

// Decline notes a re-INVITE that was refused with no transaction, since nothing in its
// ACK shows that. Strangers can cause it, so only the latest few thousand are kept.
func (l *Layer) Decline(invite *sipmsg.Message) {
	const half = 4096
	if l.declined[0] == nil || len(l.declined[0]) >= half {
		l.declined = [2]map[string]bool{{}, l.declined[0]}
	}
	l.declined[0][declinedKey(invite)] = true
}

// Declined reports whether an ACK is for an INVITE that was passed to Decline.
func (l *Layer) Declined(ack *sipmsg.Message) bool {
	if l.declined[0] == nil {
		return false
	}
	key := declinedKey(ack)
	return l.declined[0][key] || l.declined[1][key]
}

func declinedKey(m *sipmsg.Message) string { return ident.Hash(24, serverKey(m, sipmsg.Invite)) }

func ackKey(m *sipmsg.Message) string {
	cseq, _ := m.CSeq()
	return m.CallID() + " " + m.FromTag() + " " + strconv.FormatUint(uint64(cseq), 10)
}

// Cancelled returns the INVITE transaction that a CANCEL names, which is nil if
// that has succeeded, and whether there is one.
func (l *Layer) Cancelled(cancel *sipmsg.Message) (*Server, bool) {
	key := serverKey(cancel, sipmsg.Invite)
	_, done := l.answered[key]
	s := l.servers[key]
	return s, done || s != nil
}

// Final reports whether the transaction has its final response.
func (s *Server) Final() bool { return s.status >= 200 }

// Flow returns the flow that responses take.
func (s *Server) Flow() flow.Flow { return s.to.Flow }

// Respond sends a response. After the final one, only a 2xx to an INVITE still
// goes out. A note with a Cause marks a response as the edge's own.
func (s *Server) Respond(res *sipmsg.Message, note Note) {
	invite := s.Request.Method == sipmsg.Invite
	accepted := invite && sipmsg.IsSuccess(res.Status)
	if s.Final() && !accepted {
		return
	}
	if note.Role == "" {
		note.Role = s.Role
	}
	l := s.layer
	raw := l.wire.Send(res, s.to, note)
	if s.Final() {
		return
	}
	if s.status, s.last = res.Status, raw; !s.Final() {
		return
	}
	s.OnCancel = nil
	if invite && (!accepted || note.Cause != "") {
		s.awaitAck(accepted)
		return
	}
	if s.last = nil; accepted {
		raw = nil
	}
	key := s.key
	delete(l.servers, key)
	l.answered[key] = answer{raw, s.to}
	l.wire.After(linger, func() { delete(l.answered, key) })
}

// awaitAck retransmits a final response on Timer G's schedule, which is also
// that of a user agent's 2xx (RFC 3261 section 13.3.1.4).
func (s *Server) awaitAck(accepted bool) {
	l, key := s.layer, ackKey(s.Request)
	if accepted {
		l.unacked[key] = s
	}
	if !s.to.Flow.Transport.Reliable() {
		conn := &repeater{wire: l.wire, raw: s.last, callID: s.Request.CallID(), to: s.to}
		s.fsm = sip.NewServerTx("", standIn(sipmsg.Invite), conn, silent)
		_ = s.fsm.Init() // neither can fail, since the connection never does
		_ = s.fsm.Respond(sip.NewResponse(sip.StatusInternalServerError, ""))
	}
	l.wire.After(linger, func() {
		s.quiet()
		delete(l.unacked, key)
		delete(l.servers, s.key)
	})
}

func (s *Server) quiet() {
	if s.fsm != nil {
		s.fsm.Terminate()
		s.fsm = nil
	}
}
