// Package txn is the transaction layer (RFC 3261 section 17, RFC 6026).
//
// sipgo's state machines time the retransmissions. Matching and dispatch are
// done here, in arrival order and under the caller's lock, because sipgo's own
// layer gives each message a goroutine and so loses a 180 that a 200 follows.
package txn

import (
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/timer"
)

// linger is 64*T1: how long a finished transaction absorbs retransmissions.
const linger = 32 * time.Second

// Dest is where a message goes.
type Dest struct {
	Flow flow.Flow
	// ServerName is the name that a TLS server must prove.
	ServerName string
}

// Note is what the log records about a message, beside its bytes.
type Note = siplog.Entry

// Wire is how the layer reaches the world.
type Wire interface {
	// Send logs and sends a message, and returns its bytes. It is called under the caller's lock.
	Send(m *sipmsg.Message, to Dest, note Note) []byte
	// Resend logs and sends bytes again. It may be called on any goroutine.
	Resend(raw []byte, callID string, to Dest)
	// After schedules a function to run under the caller's lock.
	After(d time.Duration, fire func()) *timer.Timer
}

// Layer holds the transactions. It is not safe for concurrent use.
type Layer struct {
	wire    Wire
	servers map[string]*Server
	// answered holds the last response of each finished server transaction.
	answered map[string]answer
	// unacked holds the edge's own 2xx responses, by dialog and CSeq.
	unacked map[string]*Server
	clients map[string]*Client
	// waiting holds the clients that have had no response.
	waiting map[*Client]struct{}
	// declined holds the newer and the older half of what Decline was told.
	declined [2]map[string]bool
}

// NewLayer returns an empty layer.
func NewLayer(wire Wire) *Layer {
	return &Layer{
		wire: wire, servers: map[string]*Server{}, answered: map[string]answer{}, unacked: map[string]*Server{},
		clients: map[string]*Client{}, waiting: map[*Client]struct{}{},
	}
}

// Waiting returns the number of requests that have had no response at all.
func (l *Layer) Waiting() int { return len(l.waiting) }

// Abandon silently drops the transactions of the Call-IDs that match.
func (l *Layer) Abandon(match func(callID string) bool) {
	for key, c := range l.clients {
		if match(c.Request.CallID()) {
			c.quiet()
			c.timer.Stop()
			delete(l.clients, key)
		}
	}
	for key, s := range l.servers {
		if match(s.Request.CallID()) {
			s.quiet()
			delete(l.servers, key)
		}
	}
}

// serverKey follows RFC 3261 section 17.2.3. The Call-ID and CSeq are always part
// of it, which serves RFC 2543 peers and those that reuse a branch.
func serverKey(m *sipmsg.Message, method string) string {
	via := m.Via()
	cseq, _ := m.CSeq()
	branch := via.Branch()
	if !strings.HasPrefix(branch, sipmsg.BranchPrefix) {
		branch += m.FromTag()
	}
	return branch + " " + via.SentBy() + " " + method + " " + strconv.FormatUint(uint64(cseq), 10) + " " + m.CallID()
}

// silent is the logger for sipgo, whose state machines see only stand-in messages.
var silent = slog.New(slog.DiscardHandler)

// repeater is the connection that sipgo writes to. The first write is the message
// that the layer has already sent, and each later one is a retransmission.
type repeater struct {
	wire    Wire
	raw     []byte
	callID  string
	to      Dest
	written atomic.Bool
}

func (r *repeater) WriteMsg(sip.Message) error {
	if r.written.Swap(true) {
		r.wire.Resend(r.raw, r.callID, r.to)
	}
	return nil
}

func (*repeater) LocalAddr() net.Addr    { return nil }
func (*repeater) Ref(int) int            { return 1 }
func (*repeater) TryClose() (int, error) { return 0, nil }
func (*repeater) Close() error           { return nil }

// standIn returns all that sipgo's timers need to know of a request.
func standIn(method string) *sip.Request {
	req := &sip.Request{Method: sip.RequestMethod(method)}
	req.SetTransport("UDP")
	return req
}
