package mixer

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/diago/audio"
	"github.com/pion/rtp"
)

// The payload types of G.711 (RFC 3551 section 6).
const (
	PCMU = 0
	PCMA = 8
)

const (
	// A stream plays once it holds startFrames, which absorbs jitter, and holds at most maxFrames.
	startFrames = 2
	maxFrames   = 10
	// A packet further behind than this is a new sequence, not a late one (RFC 3550 appendix A.1).
	maxMisorder = 100
)

// Party is the far end of a stream, as last negotiated.
type Party struct {
	Address     netip.AddrPort
	PayloadType uint8
	// Speaks and Listens give the stream's direction.
	Speaks, Listens bool
}

// Stream is the RTP socket for one party.
type Stream struct {
	conn    *net.UDPConn
	reading sync.WaitGroup

	mu      sync.Mutex
	party   Party
	in, out rtp.Header
	heard   time.Time
	// buffered holds linear samples, so packets of any length and either law can follow each other.
	buffered []byte
	playing  bool
}

// Listen opens a stream on a free, even port (RFC 3550 section 11).
func Listen(ip netip.Addr) (*Stream, error) {
	for range 64 {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
		if err != nil {
			return nil, err
		}
		s := &Stream{conn: conn, heard: time.Now()}
		if s.Port()%2 != 0 {
			_ = conn.Close()
			continue
		}
		s.out = rtp.Header{Version: 2, SSRC: rand.Uint32(), Timestamp: rand.Uint32(), SequenceNumber: uint16(rand.Uint32())}
		s.reading.Go(s.read)
		return s, nil
	}
	return nil, errors.New("no even port is free for RTP")
}

// Port returns the port that the stream receives on.
func (s *Stream) Port() int { return s.conn.LocalAddr().(*net.UDPAddr).Port }

// Connect points the stream at a party, in place of any earlier one.
func (s *Stream) Connect(p Party) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.party = p
}

// Silence returns how long it is since the party last sent anything.
func (s *Stream) Silence() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.heard)
}

// Close closes the socket.
func (s *Stream) Close() {
	_ = s.conn.Close()
	s.reading.Wait()
}

// read takes packets from any source, since a phone with several addresses
// often sends from another than the one it described.
func (s *Stream) read() {
	datagram, linear := make([]byte, 2048), make([]byte, 2*2048)
	for {
		n, err := s.conn.Read(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		var packet rtp.Packet
		if err != nil || packet.Unmarshal(datagram[:n]) != nil {
			continue
		}
		decode := audio.DecodeUlawTo
		if packet.PayloadType == PCMA {
			decode = audio.DecodeAlawTo
		} else if packet.PayloadType != PCMU {
			continue
		}
		if n, err := decode(linear, packet.Payload); err == nil {
			s.put(packet.Header, linear[:n])
		}
	}
}

func (s *Stream) put(h rtp.Header, samples []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = time.Now()
	if !s.party.Speaks || (h.SSRC == s.in.SSRC && s.in.SequenceNumber-h.SequenceNumber < maxMisorder) {
		return
	}
	s.in.SSRC, s.in.SequenceNumber = h.SSRC, h.SequenceNumber
	s.buffered = append(s.buffered, samples...)
	s.buffered = s.buffered[max(len(s.buffered)-maxFrames*frameBytes, 0):]
}

// take fills a silent frame with what the party has said.
func (s *Stream) take(frame []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.playing || len(s.buffered) >= startFrames*frameBytes {
		n := copy(frame, s.buffered)
		s.buffered, s.playing = s.buffered[n:], n == frameBytes
	}
}

func (s *Stream) send(frame []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out.Timestamp += frameSamples
	if !s.party.Listens {
		s.out.Marker = true
		return
	}
	encode := audio.EncodeUlawTo
	if s.out.PayloadType = s.party.PayloadType; s.out.PayloadType == PCMA {
		encode = audio.EncodeAlawTo
	}
	s.out.SequenceNumber++
	packet := rtp.Packet{Header: s.out, Payload: make([]byte, frameSamples)}
	s.out.Marker = false
	if _, err := encode(packet.Payload, frame); err != nil {
		return
	}
	if datagram, err := packet.Marshal(); err == nil {
		// One party that cannot be reached is no reason to stop the mix.
		_, _ = s.conn.WriteToUDPAddrPort(datagram, s.party.Address)
	}
}
