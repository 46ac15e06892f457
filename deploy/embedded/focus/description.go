package focus

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/deploy/embedded/focus/internal/mixer"
	"github.com/baton-sip/baton/internal/sdp"
)

// offer returns the focus's next offer to a member.
func (f *Focus) offer(m *member) string {
	m.described = sdp.Offer(f.describe(m, mixer.PCMU, mixer.PCMA), m.described)
	return m.described
}

// answer points a member's stream where its offer says. It fails for an offer that the focus cannot mix.
func (f *Focus) answer(m *member, offer string) (string, bool) {
	party, ok := partyIn(offer)
	if !ok {
		return "", false
	}
	m.stream.Connect(party)
	m.described = sdp.Answer(f.describe(m, party.PayloadType), offer, m.described)
	return m.described, true
}

// takeAnswer points a member's stream where its answer says.
func (m *member) takeAnswer(answer string) bool {
	party, ok := partyIn(answer)
	m.stream.Connect(party)
	return ok
}

func (f *Focus) describe(m *member, payloadTypes ...uint8) string {
	address := "IN IP4 " + f.options.MediaHost
	if strings.Contains(f.options.MediaHost, ":") {
		address = "IN IP6 " + f.options.MediaHost
	}
	var formats, maps strings.Builder
	for _, pt := range payloadTypes {
		name := "PCMU"
		if pt == mixer.PCMA {
			name = "PCMA"
		}
		fmt.Fprintf(&formats, " %d", pt)
		fmt.Fprintf(&maps, "a=rtpmap:%d %s/8000\r\n", pt, name)
	}
	return fmt.Sprintf("v=0\r\no=- %[1]d 1 %[2]s\r\ns=-\r\nc=%[2]s\r\nt=0 0\r\nm=audio %[1]d RTP/AVP%[3]s\r\n%[4]sa=ptime:20\r\na=sendrecv\r\n",
		m.stream.Port(), address, formats.String(), maps.String())
}

// partyIn reads the first audio stream of a description. One without any is
// fine, since third-party call control starts that way (RFC 3725 section 4.4).
func partyIn(description string) (party mixer.Party, ok bool) {
	sections := strings.Split(description, "\nm=")
	if !strings.HasPrefix(strings.TrimSpace(description), "v=") {
		return party, false
	}
	for _, section := range sections[1:] {
		line, _, _ := strings.Cut(section, "\n")
		fields := strings.Fields(line)
		if len(fields) < 4 || fields[0] != "audio" || fields[1] == "0" {
			continue
		}
		port, err := strconv.ParseUint(fields[1], 10, 16)
		chosen := slices.IndexFunc(fields[3:], func(format string) bool { return format == "0" || format == "8" })
		if err != nil || fields[2] != "RTP/AVP" || chosen < 0 {
			return party, false
		}
		alone := sections[0] + "\nm=" + section
		// The stream's own address comes after the session's.
		connection, _, _ := strings.Cut(alone[strings.LastIndex(alone, "\nc=")+1:], "\n")
		connection = strings.TrimSpace(connection)
		ip, err := netip.ParseAddr(connection[strings.LastIndexByte(connection, ' ')+1:])
		if err != nil {
			return party, false
		}
		direction := sdp.DirectionOf(alone)
		party.Address = netip.AddrPortFrom(ip, uint16(port))
		party.Speaks, party.Listens = direction&sdp.SendOnly != 0, direction&sdp.RecvOnly != 0
		if fields[3+chosen] == "8" {
			party.PayloadType = mixer.PCMA
		}
		break
	}
	return party, true
}
