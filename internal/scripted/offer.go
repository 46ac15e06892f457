package scripted

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// media is a dialog's offer and answer state (RFC 3264, RFC 6337).
type media struct {
	ip string
	// wish is the direction of this phone's last accepted offer, which limits its answers.
	wish       string
	local, far *Session
	// sent and seen are the last descriptions each way, accepted or not.
	sent, seen *Session
	// late is an offer made in a response, until an ACK or PRACK answers it.
	late       *Session
	lateIsMine bool
	lateTx     *Tx
	// settled is the last request whose offer and answer are complete for good.
	settled *Tx
}

var mediaCount atomic.Uint32

// newMedia gives each dialog a loopback address of its own, so that an address
// tells who is connected. Nothing listens there.
func newMedia() media {
	n := mediaCount.Add(1)
	return media{ip: fmt.Sprintf("127.%d.%d.%d", 64+n/62500%128, n/250%250, 1+n%250), wish: "sendrecv"}
}

func (md *media) origin(step uint64) string {
	if md.sent == nil {
		return "- " + strings.ReplaceAll(md.ip, ".", "0") + " 1 IN IP4 " + md.ip
	}
	return fmt.Sprint(md.sent.owner, " ", md.sent.version+step, " ", md.sent.address)
}

// attach gives m an answer to offer, or an offer if that is nil, when one is due or asked for.
func (md *media) attach(m *wire.Message, offer *Session, shorthand string, due bool) {
	words := strings.Split(shorthand, ",")
	if slices.Contains(words, "none") || (!due && shorthand == "") {
		return
	}
	ip := md.ip
	if slices.Contains(words, "zero") {
		ip = zeroAddress
	}
	var b strings.Builder
	b.WriteString("-\nc=IN IP4 " + ip + "\nt=0 0\n")
	for i, s := range md.streams(offer, words) {
		if s.Port == 0 {
			fmt.Fprintf(&b, "m=%s 0 %s %s\n", s.Kind, s.Proto, strings.Join(s.Formats, " "))
			continue
		}
		if forced := slices.IndexFunc(words, func(w string) bool { return slices.Contains(Directions, w) }); forced >= 0 {
			s.Direction = words[forced]
		}
		fmt.Fprintf(&b, "m=%s %d %s %s\na=%s\n", s.Kind, 4000+2*i, s.Proto, strings.Join(s.Formats, " "), s.Direction)
	}
	var step uint64
	if md.sent != nil && md.sent.content != b.String() {
		step = 1
	}
	m.Set("Content-Type", "application/sdp")
	m.Body = strings.ReplaceAll("v=0\no="+md.origin(step)+"\ns="+b.String(), "\n", "\r\n")
}

func (md *media) streams(offer *Session, words []string) []Stream {
	streams := []Stream{{Kind: "audio", Proto: "RTP/AVP", Port: 1, Formats: []string{"0"}}}
	if offer != nil {
		streams = slices.Clone(offer.Streams)
	} else if md.local != nil {
		streams = slices.Clone(md.local.Streams)
	}
	if offer == nil && slices.Contains(words, "video") && md.local.Stream("video").Port == 0 {
		streams = append(streams, Stream{Kind: "video", Proto: "RTP/AVP", Port: 1, Formats: []string{"31"}})
	}
	wish := Stream{Direction: md.wish}
	for i := range streams {
		s := &streams[i]
		if s.Kind == "video" && slices.Contains(words, "novideo") {
			s.Port = 0
		}
		if slices.Contains(s.Formats, "0") {
			s.Formats = []string{"0"}
		}
		send, receive := wish.sends(), wish.receives()
		if offer != nil {
			send, receive = send && s.receives(), receive && s.sends()
		}
		switch {
		case send && receive:
			s.Direction = "sendrecv"
		case send:
			s.Direction = "sendonly"
		case receive:
			s.Direction = "recvonly"
		default:
			s.Direction = "inactive"
		}
	}
	return streams
}

// observe follows the offers and answers in a message of tx, which this phone sent if mine is set.
func (d *Dialog) observe(tx *Tx, m *wire.Message, mine bool) {
	md, method := &d.media, tx.request.Method
	if (method != "INVITE" && method != "UPDATE" && method != "PRACK") || m.Status >= 300 {
		return
	}
	s, err := SessionOf(m)
	if err != nil && !mine {
		d.phone.fault(RuleSDP, m, "%v", err)
	}
	if s != nil && mine {
		md.sent = s
	} else if s != nil {
		d.judgeSession(m, s)
		md.seen = s
	}
	answersLate := (m.Method == "PRACK" || (m.Method == "ACK" && md.lateTx == tx)) && md.late != nil && md.lateIsMine != mine
	switch {
	case answersLate:
		if s != nil {
			d.agree(m, md.late, s, mine)
		} else if !mine {
			d.phone.fault(RuleSDP, m, "has no answer to the offer in the response")
		}
		md.settled, md.late = md.lateTx, nil
	case m.Method == "ACK" || md.settled == tx:
	case m.Method != "":
		tx.offer = s
	case s != nil && tx.offer != nil:
		d.agree(m, tx.offer, s, mine)
		if m.Get("RSeq") != "" {
			md.settled = tx
		}
	case s != nil && method == "INVITE":
		md.late, md.lateIsMine, md.lateTx = s, mine, tx
	case m.Status >= 200 && !mine && (tx.offer != nil || method == "INVITE") && (!tx.initial || md.far == nil):
		d.phone.fault(RuleSDP, m, "has no session description")
	}
}

func (d *Dialog) agree(m *wire.Message, offer, answer *Session, answerIsMine bool) {
	if answerIsMine {
		d.media.local, d.media.far = answer, offer
		return
	}
	d.judgeAnswer(m, offer, answer)
	d.media.local, d.media.far = offer, answer
	if audio := offer.Stream("audio"); audio.IP == zeroAddress {
		d.media.wish = "sendonly"
	} else if audio.Port != 0 {
		d.media.wish = audio.Direction
	}
}
