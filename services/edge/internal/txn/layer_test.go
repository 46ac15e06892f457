package txn

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/timer"
)

// bench is a wire with a clock of its own. It is reliable, so nothing is retransmitted by real timers.
type bench struct {
	now    time.Time
	timers timer.Queue
	sent   []string
}

var stream = flow.Flow{Transport: flow.TCP}

func (b *bench) Send(m *sipmsg.Message, _ Dest, _ Note) []byte {
	b.sent = append(b.sent, m.Method)
	return m.Bytes()
}
func (b *bench) Resend([]byte, string, Dest) { b.sent = append(b.sent, "again") }
func (b *bench) After(d time.Duration, fire func()) *timer.Timer {
	return b.timers.At(b.now.Add(d), fire)
}

func (b *bench) pass(d time.Duration) {
	for end := b.now.Add(d); b.now.Before(end); {
		b.now = b.now.Add(time.Second)
		for fire := b.timers.Due(b.now); fire != nil; fire = b.timers.Due(b.now) {
			fire()
		}
	}
}

func request(method string, n int) *sipmsg.Message {
	m := &sipmsg.Message{Method: method, URI: "sip:b@d"}
	m.Add("Via", fmt.Sprint("SIP/2.0/TCP h;branch=z9hG4bK", n))
	m.Add("To", "<sip:b@d>")
	m.Add("Call-ID", "c")
	m.SetCSeq(1, method)
	return m
}

func TestEveryTransactionEndsAndIsForgotten(t *testing.T) {
	b := &bench{}
	l, finals := NewLayer(b), map[int]int{}
	for n, status := range []int{0, 180, 200, 486} {
		req := request(sipmsg.Invite, n)
		c := &Client{Request: req, To: Dest{Flow: stream}, Timeout: 32 * time.Second, Ring: time.Minute}
		c.OnResponse = func(res Response) { finals[status] = res.Status }
		if l.Start(c); status != 0 {
			c.Receive(req.Response(status, "tag"))
		}
		if status >= 200 {
			l.Serve(req, stream, "").Respond(req.Response(status, "tag"), Note{})
		}
	}
	b.pass(3 * time.Minute)
	if got := fmt.Sprint(finals); got != "map[0:408 180:408 200:200 486:486]" || !slices.Contains(b.sent, sipmsg.Cancel) {
		t.Errorf("they ended as %s, after sending %v", got, b.sent)
	}
	if left := len(l.clients) + len(l.waiting) + len(l.servers) + len(l.answered) + len(l.unacked); left > 0 {
		t.Errorf("%d entries are left", left)
	}
}

func TestOnlyTheLatestRefusalsAreRemembered(t *testing.T) {
	const count = 10000
	l := NewLayer(&bench{})
	for n := range count {
		l.Decline(request(sipmsg.Invite, n))
	}
	for n, want := range map[int]bool{0: false, count - 4096: true, count - 1: true, count: false} {
		if got := l.Declined(request(sipmsg.Ack, n)); got != want {
			t.Errorf("ACK %d: declined is %t", n, got)
		}
	}
}
