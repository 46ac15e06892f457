package txn

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/timer"
)

// Response is what a client transaction passes up.
type Response struct {
	*sipmsg.Message
	// Unanswered marks a 408 or 503 that stands in for a response that never came.
	Unanswered bool
	// Repeat marks a 2xx to an INVITE that has been passed up before.
	Repeat bool
}

// Client is a client transaction. Set its exported fields, and pass it to Start.
type Client struct {
	Request *sipmsg.Message
	To      Dest
	Note    Note
	// Timeout is Timer B or F. Ring is Timer C, which cancels an INVITE.
	Timeout, Ring time.Duration
	// OnResponse gets provisional responses, one final one, and every 2xx to an INVITE.
	OnResponse func(Response)
	// OnBroken, if set, may take over when the transport fails before any response.
	OnBroken func() bool

	layer     *Layer
	key       string
	status    int
	accepted  []string
	ack       []byte
	cancelled bool
	why       string
	fsm       *sip.ClientTx
	timer     *timer.Timer
}

func clientKey(m *sipmsg.Message) string {
	_, method := m.CSeq()
	return m.Via().Branch() + " " + method
}

// Start sends c's request. It takes the place of any transaction with the same branch.
func (l *Layer) Start(c *Client) {
	l.add(c)
	l.waiting[c] = struct{}{}
	raw := l.wire.Send(c.Request, c.To, c.Note)
	if !c.To.Flow.Transport.Reliable() {
		conn := &repeater{wire: l.wire, raw: raw, callID: c.Request.CallID(), to: c.To}
		c.fsm = sip.NewClientTx("", standIn(c.Request.Method), conn, silent)
		_ = c.fsm.Init() // it cannot fail, since the connection never does
	}
	c.expireIn(c.Timeout)
}

// Resume takes up an INVITE that another run of the edge sent, and that has had
// a provisional response with this status, or none if it is 0.
func (l *Layer) Resume(c *Client, status int, cancelled bool) {
	l.add(c)
	c.status = status
	c.ringFor(c.Ring)
	if status == 0 {
		c.expireIn(c.Timeout)
	}
	if cancelled {
		c.Cancel("")
	}
}

func (l *Layer) add(c *Client) {
	c.layer, c.key = l, clientKey(c.Request)
	if old := l.clients[c.key]; old != nil {
		old.quiet()
		old.timer.Stop()
	}
	l.clients[c.key] = c
}

// Client returns the transaction that a response, or a request's Via, belongs to, or nil.
func (l *Layer) Client(m *sipmsg.Message) *Client { return l.clients[clientKey(m)] }

// Broken fails the transactions that have had no response over a flow.
func (l *Layer) Broken(f flow.Flow) {
	var failed []*Client
	for c := range l.waiting {
		if c.To.Flow.Transport == f.Transport && c.To.Flow.Remote == f.Remote {
			failed = append(failed, c)
		}
	}
	for _, c := range failed {
		if c.OnBroken == nil || !c.OnBroken() {
			c.giveUp(503)
		}
	}
}

// Status returns the latest response's status, or 0.
func (c *Client) Status() int { return c.status }

// Final reports whether the transaction has its final response.
func (c *Client) Final() bool { return c.status >= 200 }

func (c *Client) invite() bool { return c.Request.Method == sipmsg.Invite }

// Repeats reports whether a response says nothing new.
func (c *Client) Repeats(res *sipmsg.Message) bool {
	if c.invite() && sipmsg.IsSuccess(res.Status) {
		return slices.Contains(c.accepted, res.ToTag())
	}
	return c.Final()
}

// Receive takes a response.
func (c *Client) Receive(res *sipmsg.Message) {
	up := Response{Message: res, Repeat: c.Repeats(res)}
	switch {
	case c.invite() && sipmsg.IsSuccess(res.Status):
		if !up.Repeat && len(c.accepted) < 64 {
			c.accepted = append(c.accepted, res.ToTag())
		}
		c.finish(res.Status)
	case c.invite() && res.Status >= 300:
		c.acknowledge(res)
		if c.Final() {
			return
		}
		c.finish(res.Status)
	case c.Final():
		return
	case res.Status >= 200:
		c.finish(res.Status)
	case c.invite():
		c.proceed(res.Status)
	}
	if c.OnResponse != nil {
		c.OnResponse(up)
	}
}

func (c *Client) proceed(status int) {
	first := c.status == 0
	c.status = status
	c.quiet()
	if c.cancelled && first {
		c.sendCancel()
	} else if !c.cancelled && (first || status > 100) {
		c.ringFor(c.Ring)
	}
}

func (c *Client) finish(status int) {
	if c.Final() {
		return
	}
	c.status = status
	c.quiet()
	c.timer.Stop()
	l, wait := c.layer, linger
	if !c.invite() {
		wait = 5 * time.Second // Timer K
	}
	c.timer = l.wire.After(wait, func() { delete(l.clients, c.key) })
}

func (c *Client) quiet() {
	delete(c.layer.waiting, c)
	if c.fsm != nil {
		c.fsm.Terminate()
		c.fsm = nil
	}
}

func (c *Client) giveUp(status int) {
	c.finish(status)
	if c.OnResponse != nil {
		c.OnResponse(Response{Message: c.Request.Response(status, ""), Unanswered: true})
	}
}

func (c *Client) expireIn(d time.Duration) {
	c.timer.Stop()
	c.timer = c.layer.wire.After(d, func() { c.giveUp(408) })
}

// ringFor restarts Timer C (RFC 3261 section 16.8).
func (c *Client) ringFor(d time.Duration) {
	c.timer.Stop()
	c.timer = c.layer.wire.After(d, func() { c.Cancel(RangOut) })
}

// RangOut is the Reason header (RFC 3326) of a CANCEL that Timer C caused.
const RangOut = `SIP;cause=408;text="Request Timeout"`

// Cancel cancels an INVITE, as soon as it has had a provisional response (RFC 3261
// section 9.1). why is the CANCEL's Reason header, or "".
func (c *Client) Cancel(why string) {
	if c.Final() || c.cancelled || !c.invite() {
		return
	}
	if c.cancelled, c.why = true, why; c.status != 0 {
		c.sendCancel()
	}
}

// RangOut reports whether Timer C cancelled the INVITE.
func (c *Client) RangOut() bool { return c.why == RangOut }

func (c *Client) sendCancel() {
	cancel := c.sibling(sipmsg.Cancel, c.Request.Get("To"))
	if c.why != "" {
		cancel.Add("Reason", c.why)
	}
	c.layer.Start(&Client{Request: cancel, To: c.To, Note: Note{Role: c.Note.Role}, Timeout: c.Timeout})
	c.expireIn(c.Timeout)
}

func (c *Client) acknowledge(res *sipmsg.Message) {
	if c.ack != nil {
		c.layer.wire.Resend(c.ack, c.Request.CallID(), c.To)
		return
	}
	c.ack = c.layer.wire.Send(c.sibling(sipmsg.Ack, res.Get("To")), c.To, siplog.Entry{Role: c.Note.Role})
}

// sibling builds a CANCEL, or the ACK for a failure, from the INVITE as it was
// sent: one Via, and its number (RFC 3261 sections 9.1 and 17.1.1.3).
func (c *Client) sibling(method, to string) *sipmsg.Message {
	invite := c.Request
	m := &sipmsg.Message{Method: method, URI: invite.URI}
	m.Add("Via", invite.First("Via"))
	m.Set("Route", invite.Lines("Route")...)
	m.Add("Max-Forwards", "70")
	m.Add("From", invite.Get("From"))
	m.Add("To", to)
	m.Add("Call-ID", invite.CallID())
	cseq, _ := invite.CSeq()
	m.SetCSeq(cseq, method)
	return m
}
