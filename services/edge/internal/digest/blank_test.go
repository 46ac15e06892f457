package digest

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/sipmsg"
)

const (
	head = "INVITE sip:bob@example.com:5060 SIP/2.0\r\nVia: SIP/2.0/UDP [2001:db8::1]:5060;branch=z9hG4bK776asdhds;rport\r\n" +
		"From: \"Authorization: desk\" <sip:alice@example.com>;tag=1928301774\r\nTo: <sip:bob@example.com>\r\n" +
		"Call-ID: sip:a:b@host\r\nCSeq: 314159 INVITE\r\nContact: <sip:192.0.2.1:5060;x=a@b>, <sip:h:5060?Replaces=a@b>\r\n"
	sdp = "\r\nv=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\n"
)

// secrets marks with braces what must be blanked.
var secrets = []string{
	head + "Authorization: {Digest} {username=\"a\",} {response=\"1\"}\r\nSubject: stays\r\n" + sdp,
	head + "proxy-AUTHORIZATION\t :{Digest}\n\t{response=\"1\",}\r\n {nc=1}\nSubject: stays\r\n",
	head + "Refer-To: <SIPS:carol:{p%40ss,word}@h>, sip:+1;ext=2:{pw}@h, <https://u:{pw}@h/>\r\n",
	head + "r: <sip:c@h?Subject=stays&Proxy%2d%41uthorization={Digest%20response%3D%221%22}&x=1>;stays\r\n",
	head + "r: <sip:c@h?Refer-To=sip%3Ad%3A{pw}%40h%3FAuthorization%3D{Digest%2520x}>\r\n",
	head + "r: <sip:c@h?body=v%3D0%0D%0Aa%3Dice-pwd%3A{pw}%0D%0As%3D->\r\n",
	head + sdp + "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{ab+/=}|2^20|1:4;inline:{cd}\r\na=ice-pwd:{pw}\r\nk=base64:{a2V5}\r\n",
	"\x00\xffjunk Authorization: {Basic} {YTpi}\r\nstays",
	"INVITE sip:a:{pw}@h SIP/2.0\rAuthorization: {Basic} {YTpi}",
	"zation Digest response = \"{6629fae49393a05397450978507c4ef1}\", stays",
}

var (
	marked   = regexp.MustCompile(`\{[^}]*\}`)
	unmarked = strings.NewReplacer("{", "", "}", "")
)

func TestBlank(t *testing.T) {
	for _, text := range secrets {
		raw := []byte(unmarked.Replace(text))
		want := marked.ReplaceAllStringFunc(text, func(s string) string { return strings.Repeat("*", len(s)-2) })
		if got := Blank(raw); string(got) != want || string(raw) != unmarked.Replace(text) {
			t.Errorf("got  %q\nwant %q", strings.TrimPrefix(string(got), head), strings.TrimPrefix(want, head))
		}
	}
}

func TestBlankLeavesAPlainMessageAlone(t *testing.T) {
	raw := []byte(head + "WWW-Authenticate: Digest nonce=\"1\"\r\nRefer-To: <sip:h?Refer-To=sip:c@h&Replaces=a%40b%3Bto-tag%3D1>\r\n" + sdp)
	if got := Blank(raw); &got[0] != &raw[0] {
		t.Errorf("it became %s", got)
	}
	raw = []byte(plain)
	if n := testing.AllocsPerRun(10, func() { Blank(raw) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

var plain = strings.NewReplacer("Authorization: ", "", "?Replaces=a@b", "").Replace(head) + sdp

func BenchmarkBlank(b *testing.B) {
	raw := []byte(plain)
	b.SetBytes(int64(len(raw)))
	for b.Loop() {
		Blank(raw)
	}
}

func FuzzBlank(f *testing.F) {
	for _, text := range secrets {
		f.Add([]byte(unmarked.Replace(text)))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		before := bytes.Clone(raw)
		got := Blank(raw)
		if len(got) != len(raw) || !bytes.Equal(raw, before) {
			t.Fatalf("%q became %q", before, got)
		}
		for i, c := range got {
			if c != raw[i] && (c != '*' || raw[i] == '\r' || raw[i] == '\n') {
				t.Fatalf("byte %d of %q became %q", i, raw, c)
			}
		}
		if m, _ := sipmsg.Parse(got); m != nil {
			for _, name := range credentialHeaders {
				if left := strings.Trim(strings.Join(m.Lines(name), ""), "* \t"); left != "" {
					t.Fatalf("%s keeps %q", name, left)
				}
			}
		}
	})
}
