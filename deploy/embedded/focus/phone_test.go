package focus_test

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/diago/audio"
	"github.com/pion/rtp"

	"github.com/baton-sip/baton/internal/sipmsg"
)

const patience = 30 * time.Second

// Each tone fits a whole number of times into a frame, so one frame tells them apart.
var tones = []float64{400, 900, 1500, 2100}

func socket(t *testing.T) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// voice plays a tone over RTP, and listens for the others.
type voice struct {
	t           *testing.T
	conn        *net.UDPConn
	tone        float64
	payloadType uint8
	stop        func()
}

func newVoice(t *testing.T, tone float64, payloadType uint8) *voice {
	v := &voice{t: t, conn: socket(t), tone: tone, payloadType: payloadType, stop: func() {}}
	t.Cleanup(func() { v.stop() })
	return v
}

func (v *voice) sdp(direction string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 9 %d\r\na=%s\r\n",
		v.conn.LocalAddr().(*net.UDPAddr).Port, v.payloadType, direction)
}

// play sends the tone to the stream that a description names.
func (v *voice) play(description string) {
	to := netip.MustParseAddrPort("127.0.0.1:" + regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(description)[1])
	linear := make([]byte, 320)
	for i := range 160 {
		binary.LittleEndian.PutUint16(linear[2*i:], uint16(int16(6000*math.Sin(2*math.Pi*v.tone*float64(i)/8000))))
	}
	packet := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: uint32(v.tone), PayloadType: v.payloadType}, Payload: make([]byte, 160)}
	encode := map[uint8]func(a, b []byte) (int, error){0: audio.EncodeUlawTo, 8: audio.EncodeAlawTo}[v.payloadType]
	if _, err := encode(packet.Payload, linear); err != nil {
		v.t.Fatal(err)
	}
	done := make(chan struct{})
	var playing sync.WaitGroup
	v.stop = sync.OnceFunc(func() { close(done); playing.Wait() })
	playing.Go(func() {
		for clock := time.Tick(20 * time.Millisecond); ; {
			select {
			case <-done:
				return
			case <-clock:
				packet.SequenceNumber++
				packet.Timestamp += 160
				datagram, _ := packet.Marshal()
				_, _ = v.conn.WriteToUDPAddrPort(datagram, to)
			}
		}
	})
}

// hears waits for a run of frames that hold exactly the tones of these voices. Its own in any frame is a failure.
func (v *voice) hears(others ...*voice) {
	v.t.Helper()
	var want, got []float64
	for _, other := range others {
		want = append(want, other.tone)
	}
	slices.Sort(want)
	_ = v.conn.SetReadDeadline(time.Now().Add(patience))
	decode := map[uint8]func(a, b []byte) (int, error){0: audio.DecodeUlawTo, 8: audio.DecodeAlawTo}[v.payloadType]
	datagram, linear := make([]byte, 1500), make([]byte, 320)
	for run := 0; run < 5; {
		n, err := v.conn.Read(datagram)
		if err != nil {
			v.t.Fatalf("%v Hz wants to hear %v and last heard %v: %v", v.tone, want, got, err)
		}
		var packet rtp.Packet
		if err := packet.Unmarshal(datagram[:n]); err != nil || packet.PayloadType != v.payloadType {
			v.t.Fatalf("got payload type %d (%v), want %d", packet.PayloadType, err, v.payloadType)
		}
		if _, err := decode(linear, packet.Payload); err != nil {
			v.t.Fatal(err)
		}
		got = slices.DeleteFunc(slices.Clone(tones), func(tone float64) bool { return amplitude(linear, tone) < 1000 })
		if slices.Contains(got, v.tone) {
			v.t.Fatalf("%v Hz hears itself", v.tone)
		}
		if run++; !slices.Equal(got, want) {
			run = 0
		}
	}
}

func amplitude(linear []byte, tone float64) float64 {
	var re, im float64
	for i := range 160 {
		sample := float64(int16(binary.LittleEndian.Uint16(linear[2*i:])))
		sin, cos := math.Sincos(2 * math.Pi * tone * float64(i) / 8000)
		re, im = re+sample*cos, im+sample*sin
	}
	return math.Hypot(re, im) / 80
}

// phone is one scripted dialog over UDP.
type phone struct {
	t                     *testing.T
	conn                  *net.UDPConn
	focus                 netip.AddrPort
	callID, from, to, uri string
	cseq                  int
	seen                  map[string]bool
	pending               []*sipmsg.Message
}

func newPhone(t *testing.T, uri string) *phone {
	parsed, err := sipmsg.ParseURI(uri)
	if err != nil {
		t.Fatal(err)
	}
	p := &phone{t: t, conn: socket(t), callID: rand.Text(), from: "<sip:alice@example.com>;tag=a", to: "<" + uri + ">", uri: uri, seen: map[string]bool{}}
	p.focus, _ = parsed.Addr()
	return p
}

func (p *phone) address() string { return "sip:phone@" + p.conn.LocalAddr().String() }

func (p *phone) write(raw []byte) {
	p.t.Helper()
	if _, err := p.conn.WriteToUDPAddrPort(raw, p.focus); err != nil {
		p.t.Fatal(err)
	}
}

func (p *phone) send(method, sdp string, headers ...string) {
	p.t.Helper()
	if method != "ACK" {
		p.cseq++
	}
	if sdp != "" {
		headers = append(headers, "Content-Type: application/sdp")
	}
	p.write(fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %s\r\n"+
		"Contact: <%s>\r\n%sContent-Length: %d\r\n\r\n%s", method, p.uri, p.conn.LocalAddr(), rand.Text(), p.from, p.to, p.callID,
		p.cseq, method, p.address(), strings.Join(append(headers, ""), "\r\n"), len(sdp), sdp))
}

// next returns the first message that matches. It passes over repeats, and keeps the others for later.
func (p *phone) next(match func(*sipmsg.Message) bool) *sipmsg.Message {
	p.t.Helper()
	_ = p.conn.SetReadDeadline(time.Now().Add(patience))
	for {
		if i := slices.IndexFunc(p.pending, match); i >= 0 {
			m := p.pending[i]
			p.pending = slices.Delete(p.pending, i, i+1)
			return m
		}
		datagram := make([]byte, 65535)
		n, err := p.conn.Read(datagram)
		if err != nil {
			p.t.Fatal(err)
		}
		m, err := sipmsg.Parse(datagram[:n])
		if err != nil {
			p.t.Fatalf("%v in:\n%s", err, datagram[:n])
		}
		if raw := string(datagram[:n]); !p.seen[raw] {
			p.seen[raw], p.pending = true, append(p.pending, m)
		}
	}
}

func (p *phone) receive(method string) *sipmsg.Message {
	p.t.Helper()
	return p.next(func(m *sipmsg.Message) bool { return m.IsRequest() && m.Method == method })
}

// ask sends a request and checks its final status.
func (p *phone) ask(status int, method, sdp string, headers ...string) *sipmsg.Message {
	p.t.Helper()
	p.send(method, sdp, headers...)
	res := p.next(func(m *sipmsg.Message) bool { return m.Status >= 200 })
	if res.Status != status {
		p.t.Fatalf("%s got %d, want %d", method, res.Status, status)
	}
	if sipmsg.IsSuccess(status) && res.Has("Contact") {
		p.to, p.uri = res.Get("To"), res.Contact().URI
	}
	return res
}

func (p *phone) respond(req *sipmsg.Message, status int, sdp string, headers ...sipmsg.Header) {
	p.t.Helper()
	res := req.Response(status, "b")
	res.Add("Contact", "<"+p.address()+">")
	res.AddAll(headers)
	if sdp != "" {
		res.SetSDP(sdp)
	}
	p.write(res.Bytes())
}

// call invites with the voice's offer, and plays to the answer.
func (p *phone) call(v *voice, headers ...string) *sipmsg.Message {
	p.t.Helper()
	res := p.ask(200, "INVITE", v.sdp("sendrecv"), headers...)
	p.send("ACK", "")
	v.play(res.SDP())
	return res
}

// notified answers the next NOTIFY and checks the status that it reports.
func (p *phone) notified(status int, state string) {
	p.t.Helper()
	notify := p.receive("NOTIFY")
	p.respond(notify, 200, "")
	if got, _ := notify.Token("Subscription-State"); got != state || sipmsg.ParseFrag(notify.Body).Status != status {
		p.t.Fatalf("want %d and %s, got:\n%s", status, state, notify.Bytes())
	}
}
