//go:build bench

package bench

import (
	"crypto/rand"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/tests/internal/peers"
)

// socket is a bare SIP endpoint with no timers and no judge, so that it adds almost nothing to what it measures.
type socket struct {
	conn         net.Conn
	user, domain string
}

func listen(b *testing.B, s *system, user string, handle func(*socket, *wire.Message)) *socket {
	conn, err := net.Dial("udp", s.sip)
	must(b, err)
	must(b, conn.(*net.UDPConn).SetReadBuffer(4<<20))
	k, done := &socket{conn, user, s.sip}, make(chan struct{})
	go func() {
		defer close(done)
		for packet := make([]byte, 1<<16); ; {
			n, err := conn.Read(packet)
			if err != nil {
				return
			}
			if m, err := wire.Parse(string(packet[:n])); err == nil {
				handle(k, m)
			}
		}
	}()
	b.Cleanup(func() {
		must(b, conn.Close())
		<-done
	})
	return k
}

func (k *socket) uri(user string) string { return "sip:" + user + "@" + k.domain }

func (k *socket) send(start string, headers []string, body string) {
	headers = append(headers, "Contact: <sip:"+k.user+"@"+k.conn.LocalAddr().String()+">", "Content-Length: "+strconv.Itoa(len(body)))
	if body != "" {
		headers = append(headers, "Content-Type: application/sdp")
	}
	_, _ = k.conn.Write([]byte(start + "\r\n" + strings.Join(headers, "\r\n") + "\r\n\r\n" + body)) // a loss shows in the figures
}

func (k *socket) request(method, uri, to, callID string, cseq int, body string, more ...string) {
	k.send(method+" "+uri+" SIP/2.0", append([]string{
		"Via: SIP/2.0/UDP " + k.conn.LocalAddr().String() + ";branch=z9hG4bK" + rand.Text(), "Max-Forwards: 70",
		"From: <" + k.uri(k.user) + ">;tag=" + k.user, "To: " + to, "Call-ID: " + callID, fmt.Sprint("CSeq: ", cseq, " ", method),
	}, more...), body)
}

func (k *socket) respond(req *wire.Message, status int, body string) {
	var headers []string
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range req.Lines(name) {
			if name == "To" && req.Tag("To") == "" {
				value += ";tag=" + k.user
			}
			headers = append(headers, name+": "+value)
		}
	}
	k.send(fmt.Sprint("SIP/2.0 ", status, " OK"), headers, body)
}

// description is as long as a desk phone's, and differs for each call.
func description(id string) string {
	return "v=0\r\no=" + id + " 3900000000 3900000000 IN IP4 127.0.0.1\r\ns=call\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 40000 RTP/AVP 9 0 8 101\r\n" +
		"a=rtpmap:9 G722/8000\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=ptime:20\r\na=sendrecv\r\n"
}

// probe is a caller and a callee, which time each message on its way between them.
type probe struct {
	caller, callee *socket
	// stay leaves calls up until hangUp. answering, if set, runs just before each 200 to an INVITE.
	stay      bool
	answering func(callID string)

	delay           stopwatch
	up              sync.Map
	answered, ended atomic.Int64
}

func (p *probe) open(b *testing.B, s *system, callee string) *probe {
	var registered atomic.Bool
	p.caller = listen(b, s, "caller", p.callerHears)
	p.callee = listen(b, s, callee, func(k *socket, m *wire.Message) {
		if _, method := m.CSeq(); method == "REGISTER" {
			registered.Store(m.Status == 200)
		} else {
			p.calleeHears(k, m)
		}
	})
	p.callee.request("REGISTER", "sip:"+s.sip, "<"+p.callee.uri(callee)+">", rand.Text(), 1, "")
	peers.Eventually(b, func() error {
		if !registered.Load() {
			return fmt.Errorf("%s is not registered", callee)
		}
		return nil
	})
	return p
}

func (p *probe) call() {
	callID, to := rand.Text(), p.caller.uri(p.callee.user)
	p.delay.start(callID + "INVITE")
	p.caller.request("INVITE", to, "<"+to+">", callID, 1, description("a"+callID))
}

func (p *probe) calleeHears(k *socket, m *wire.Message) {
	id := m.CallID()
	p.delay.stop(id + m.Method)
	switch m.Method {
	case "INVITE":
		if p.answering != nil {
			p.answering(id)
		}
		p.delay.start(id + "200INVITE")
		k.respond(m, 200, description("b"+id))
	case "BYE":
		p.delay.start(id + "200BYE")
		k.respond(m, 200, "")
	}
}

func (p *probe) callerHears(_ *socket, m *wire.Message) {
	_, method := m.CSeq()
	p.delay.stop(fmt.Sprint(m.CallID(), m.Status, method))
	switch {
	case m.Status == 200 && method == "BYE":
		p.up.Delete(m.CallID())
		p.ended.Add(1)
	case m.Status == 200:
		p.answered.Add(1)
		p.inDialog("ACK", 1, m)
		if p.stay {
			p.up.Store(m.CallID(), m)
		} else {
			p.inDialog("BYE", 2, m)
		}
	}
}

func (p *probe) inDialog(method string, cseq int, answer *wire.Message) {
	p.delay.start(answer.CallID() + method)
	p.caller.request(method, strings.Trim(answer.Get("Contact"), "<>"), answer.Get("To"), answer.CallID(), cseq, "", "Route: "+answer.Get("Record-Route"))
}

// hangUp ends the calls that stayed up, at rate a second. Calling it again retransmits to those that remain.
func (p *probe) hangUp(rate int) {
	var answers []*wire.Message
	for _, answer := range p.up.Range {
		answers = append(answers, answer.(*wire.Message))
	}
	pace(len(answers), rate, func(i int) { p.inDialog("BYE", 2, answers[i]) })
}
