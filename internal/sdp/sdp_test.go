package sdp

import (
	"fmt"
	"strings"
	"testing"

	pion "github.com/pion/sdp/v3"
)

// session returns a description by an author at an address, with lines separated by "|".
func session(author string, version int, address, lines string) string {
	return fmt.Sprintf("v=0\r\no=%s 7 %d IN IP4 %s\r\ns=call\r\nc=IN IP4 %s\r\nt=0 0\r\n%s\r\n",
		author, version, address, address, strings.ReplaceAll(lines, "|", "\r\n"))
}

const audio, video = "m=audio 4000 RTP/AVP 0 8", "m=video 4002 RTP/AVP 96"

func alice(lines string) string { return session("alice", 5, "192.0.2.1", lines) }
func carol(lines string) string { return session("carol", 90, "192.0.2.3", lines) }

// read sums a description up as an independent parser sees it.
func read(t *testing.T, s string) string {
	t.Helper()
	var d pion.SessionDescription
	if err := d.UnmarshalString(s); err != nil {
		t.Fatalf("%v in:\n%s", err, s)
	}
	words := []string{fmt.Sprint(d.Origin.Username, "/", d.Origin.SessionVersion), d.ConnectionInformation.Address.Address}
	for _, a := range d.Attributes {
		words = append(words, a.Key)
	}
	for _, m := range d.MediaDescriptions {
		words = append(words, fmt.Sprint(m.MediaName.Media, ":", m.MediaName.Port.Value))
		for _, a := range m.Attributes {
			words = append(words, a.Key)
		}
	}
	return strings.Join(words, " ")
}

func TestEdits(t *testing.T) {
	for _, test := range []struct{ name, got, want string }{
		{"hold", WithDirection(alice("a=sendrecv|"+audio+"|a=ptime:20|a=sendrecv"), SendOnly), "alice/5 192.0.2.1 audio:4000 ptime sendonly"},
		{"hold passes over a refused stream", WithDirection(alice(audio+"|m=video 0 RTP/AVP 96"), Inactive), "alice/5 192.0.2.1 audio:4000 inactive video:0"},
		{"limit", Limit(alice(audio+"|a=recvonly|"+video), SendOnly), "alice/5 192.0.2.1 audio:4000 inactive video:4002 sendonly"},
		{"a first offer", Offer(carol(audio), ""), "carol/90 192.0.2.3 audio:4000"},
		{"an offer continues the origin", Offer(carol(audio), alice(audio)), "alice/6 192.0.2.3 audio:4000"},
		{"the same offer keeps its version", Offer(alice(audio), alice(audio)), "alice/5 192.0.2.1 audio:4000"},
		{"an offer drops no stream", Offer(carol(audio), alice(video+"|"+audio)), "alice/6 192.0.2.3 video:0 audio:4000"},
		{"an offer adds streams last", Offer(carol(video+"|"+audio), alice(audio)), "alice/6 192.0.2.3 audio:4000 video:4002"},
		{"an answer has the offer's streams", Answer(carol(video+"|"+audio), alice(audio), ""), "carol/90 192.0.2.3 audio:4000"},
		{"an answer refuses what it lacks", Answer(carol(audio), alice(audio+"|"+video), alice(audio)), "alice/6 192.0.2.3 audio:4000 video:0"},
		{"an answer to hold", Answer(carol(audio+"|a=sendrecv"), alice(audio+"|a=sendonly"), ""), "carol/90 192.0.2.3 audio:4000 recvonly"},
		{"an answer to a refused stream", Answer(carol(audio), alice("m=audio 0 RTP/AVP 0"), ""), "carol/90 192.0.2.3 audio:0"},
		{"anonymous", Anonymous(alice(audio), "12"), "-/1 192.0.2.1 audio:4000"},
		{"a black hole", BlackHole(alice(audio + "|a=rtpmap:0 PCMU/8000|a=ice-ufrag:x|m=video 0 RTP/AVP 96")), "-/1 0.0.0.0 audio:9 rtpmap inactive video:0"},
	} {
		t.Run(test.name, func(t *testing.T) {
			if got := read(t, test.got); got != test.want {
				t.Errorf("got  %s\nwant %s", got, test.want)
			}
		})
	}
}

func TestJudgements(t *testing.T) {
	for name, holds := range map[string]bool{
		"no streams are no hold":        !IsHold(alice("a=inactive")),
		"LF line ends are read":         IsHold(strings.ReplaceAll(alice(audio+"|a=sendonly"), "\r", "")),
		"a zero address only sends":     DirectionOf(session("alice", 1, "0.0.0.0", audio)) == SendOnly,
		"a description is reachable":    Reachable(alice(audio)),
		"a black hole is not":           !Reachable(BlackHole(alice(audio))),
		"directions do not matter":      Agrees(alice(audio), carol(audio), carol(audio+"|a=sendonly")),
		"another address disagrees":     !Agrees(alice(audio), carol(audio), alice(audio)),
		"another port disagrees":        !Agrees(alice(audio), carol(audio), carol("m=audio 5000 RTP/AVP 0 8")),
		"a codec it lacks disagrees":    !Agrees(alice(audio), carol(audio), carol("m=audio 4000 RTP/AVP 8")),
		"another key disagrees":         !Agrees(alice(audio), carol(audio+"|a=crypto:1 x"), carol(audio+"|a=crypto:1 y")),
		"sendonly is answered recvonly": SendOnly.Reverse() == RecvOnly && SendRecv.Reverse() == SendRecv,
	} {
		if !holds {
			t.Errorf("it is not so that %s", name)
		}
	}
}

func FuzzNegotiate(f *testing.F) {
	f.Add(alice(audio+"|"+video), carol(audio+"|a=sendonly"))
	f.Add("m=\nm= \no=", "o=1 2 3 4 5 6\nm=audio")
	f.Fuzz(func(t *testing.T, s, other string) {
		streams := func(s string) int { return len(parse(s).media) }
		if got := streams(Answer(s, other, s)); got != streams(other) {
			t.Errorf("%d streams answer %d", got, streams(other))
		}
		if got := streams(Offer(s, other)); got < streams(other) {
			t.Errorf("an offer of %d streams follows one of %d", got, streams(other))
		}
		if DirectionOf(WithDirection(s, SendOnly))&RecvOnly != 0 || Reachable(BlackHole(s)) {
			t.Error("it still takes media")
		}
		Agrees(s, other, Anonymous(s, "1"))
	})
}
