package sipmsg

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	requestLine = "INVITE sip:bob@example.com SIP/2.0\r\n"
	viaLine     = "Via: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK1\r\n"
	dialogLines = "From: <sip:alice@example.com>;tag=1\r\nTo: <sip:bob@example.com>\r\nCall-ID: c@h\r\nCSeq: 7 INVITE\r\n"
	head        = requestLine + viaLine + dialogLines
	end         = "Content-Length: 0\r\n\r\n"
)

func parse(t *testing.T, raw string) *Message {
	t.Helper()
	m, err := Parse([]byte(raw))
	if err != nil {
		t.Fatalf("%q: %v", raw, err)
	}
	return m
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

// Typed SIP parsers are known to drop, corrupt or refuse each of these.
var awkwardHeaders = []string{
	"Refer-To: <h323:carol@example.com>", "Refer-To: <soap.beep://example.com/x>", "Refer-To: <urn:service:sos>",
	"Refer-To: <tel:+15550100>", "Refer-To: <http://example.com/?a=b>", "Refer-To: <cid:1@example.com>",
	"Refer-To: sip:carol@example.com;x=1", `Refer-To: "Carol" <sip:carol@example.com>;x=1`,
	"Refer-To: <sip:c@h?Replaces=a%40b%3Bto-tag%3D1&Require=replaces>", "Refer-To: <sip:c@h;gr?Replaces=a%3Bto-tag%3D1>",
	"Refer-To: ", "Refer-To: <sip:carol@example.com", "Refer-To: 1234",
	"Referred-By: sip:alice@example.com;ref=<sip:c@h;transport=tcp>",
	"Contact: <sip:a@h>, sip:b@h", `Contact: <sip:a@h>;methods="INVITE, BYE";+sip.instance="<urn:uuid:1>"`,
	`Record-Route: "Proxy" <sip:p;lr;x=1;x=2>;y=3, <sip:[2001:db8::1];lr>`,
	`Via: SIP/2.0/UDP h;oc-algo="loss,rate"`, "Via: SIP/2.0/UDP h:5060 ;branch=z9hG4bK2", "x-ODD: Zoë",
}

func TestWhatIsNotEditedPassesUnchanged(t *testing.T) {
	var messages []string
	for _, header := range awkwardHeaders {
		messages = append(messages, head+header+"\r\n"+end)
	}
	for _, uri := range []string{
		"urn:service:sos", "tel:+15550100;ext=1", "http://example.com/", "h323:carol", "soap.beep://h",
		"sip:c@h;gr?Replaces=a%3Bb", "sip:[2001:db8::1]:5060", "sip:h;maddr=[2001:db8::1]",
	} {
		messages = append(messages, "INVITE "+uri+" SIP/2.0\r\n"+viaLine+dialogLines+end)
	}
	for _, raw := range messages {
		equal(t, "message", string(parse(t, raw).Bytes()), raw)
	}
}

func TestLooseFormsAreRead(t *testing.T) {
	const clean = head + "Content-Length: 2\r\n\r\nab"
	for raw, want := range map[string]string{
		strings.ReplaceAll(clean, "\r\n", "\n"):         clean,
		"\r\n\r\n" + clean:                              clean,
		head + "\r\nab":                                 clean,
		clean + "surplus":                               clean,
		head + "l: 2\r\nl: 2\r\n\r\nab":                 clean,
		head:                                            head + end,
		strings.TrimSpace(head):                         head + end,
		head + "Subject: a\r\n\t b\r\n" + end:           head + "Subject: a b\r\n" + end,
		"SIP/2.0 200\r\n" + viaLine + dialogLines + end: "SIP/2.0 200 \r\n" + viaLine + dialogLines + end,
		requestLine + "v: SIP/2.0/UDP h\r\n" + dialogLines + end:          requestLine + "Via: SIP/2.0/UDP h\r\n" + dialogLines + end,
		head + "r: a\r\nB: b\r\no: c\r\na: d\r\nk: e\r\nx: f\r\nm: g\r\n": head + "Refer-To: a\r\nReferred-By: b\r\nEvent: c\r\nAccept-Contact: d\r\nSupported: e\r\nSession-Expires: f\r\nContact: g\r\n" + end,
	} {
		equal(t, raw, string(parse(t, raw).Bytes()), want)
	}
}

func TestAMalformedRequestCanStillBeAnswered(t *testing.T) {
	swap := func(old, changed string) string { return strings.Replace(head, old, changed, 1) + end }
	for _, raw := range []string{
		head + "Content-Length: 3\r\n\r\nab", head + "l: 1\r\nl: 2\r\n\r\nab", head + "l: 1\r\nl: 2\r\nl: 1\r\n\r\nab", head + "l: -1\r\n\r\n",
		head + "no colon\r\n" + end, head + "Subject: a\rVia: b\r\n" + end, head + "To: <sip:c@h>\r\n" + end, head + "Max-Forwards: x\r\n" + end,
		swap("From", "X"), swap("Call-ID", "X"), swap("c@h", "c h"), swap("7 INVITE", "7 BYE"), swap("7 ", "4294967296 "),
		swap("<sip:bob@example.com>", "<sip:bob"), swap("sip:bob@example.com SIP", "bob SIP"), swap(" SIP/2.0\r", " SIP/3.0\r"),
	} {
		m, err := Parse([]byte(raw))
		if err == nil || m == nil || m.Response(400, "t").Via().Branch() != "z9hG4bK1" {
			t.Errorf("%q: %v", raw, err)
		}
	}
	if _, err := Parse([]byte(requestLine + end)); err == nil {
		t.Error("a request without headers was accepted")
	}
	for _, raw := range []string{"", "hello", "GET / HTTP/1.1\r\n\r\n", "SIP/2.0 99 Low\r\n\r\n", "SIP/2.0 700 High\r\n\r\n"} {
		if m, err := Parse([]byte(raw)); m != nil || !errors.Is(err, errNotSIP) {
			t.Errorf("%q: %v", raw, err)
		}
	}
}

func TestListsKeepTheirOrder(t *testing.T) {
	original := parse(t, head+`Route: "a, b" <sip:1;x=a,b>, <sip:2>`+"\r\nroute: <sip:3>\r\nContact: <sip:a@h>, sip:b@h\r\n"+end)
	m := original.Clone()
	equal(t, "first contact", m.Contact().URI, "sip:a@h")
	m.Pop("Route")
	m.Push("Route", "<sip:0>")
	equal(t, "edited", m.List("ROUTE"), []string{"<sip:0>", "<sip:2>", "<sip:3>"})
	m.Set("Route", "<sip:9>")
	equal(t, "replaced", m.Lines("Route"), []string{"<sip:9>"})
	m.Remove("route")
	equal(t, "removed", m.Has("Route"), false)
	equal(t, "original", original.List("Route"), []string{`"a, b" <sip:1;x=a,b>`, "<sip:2>", "<sip:3>"})
}

func TestNoValueCanAddAHeader(t *testing.T) {
	const attack = "x\r\nEvil: 1\nEvil: 2\r"
	req := parse(t, head+end)
	res := req.Response(400, "t")
	req.URI, res.Reason = attack, attack
	for _, m := range []*Message{req, res} {
		m.AddAll([]Header{{"Subject", attack}, Warning(attack)})
		if raw := string(m.Bytes()); strings.Contains(raw, "\nEvil") || strings.Count(raw, "\r") != strings.Count(raw, "\r\n") {
			t.Errorf("%q", raw)
		}
	}
}

func TestSDPInAMultipartBody(t *testing.T) {
	const body = "--b\r\nContent-Type: text/plain\r\n\r\nnote\r\n--b\r\ncontent-type: Application/SDP\r\n\r\nv=0\r\n\r\n--b--\r\n"
	m := parse(t, head+"c: Multipart/Mixed; boundary=\"b\"\r\n\r\n"+body)
	equal(t, "SDP", m.SDP(), "v=0\r\n")
	m.SetSDP("v=0\r\ns=-\r\n")
	equal(t, "body", string(m.Body), strings.Replace(body, "v=0", "v=0\r\ns=-", 1))
}

func TestAMemoSharesOnlyEqualLines(t *testing.T) {
	var memo Memo
	for i := range 2000 { // far more than it has room for
		raw := fmt.Sprintf("%sX-%d: %d\r\n%s", head, i%40, i/40, end)
		m, err := memo.Parse([]byte(raw))
		if err != nil || string(m.Bytes()) != raw {
			t.Fatalf("%q was read as %q: %v", raw, m.Bytes(), err)
		}
		m.Set("To", "<sip:edited@example.com>")
	}
}

func TestAMemoDoesNotAllocateALineAgain(t *testing.T) {
	var memo Memo
	allocations := func(vias int) float64 {
		raw := []byte(head + strings.Repeat(viaLine, vias) + end)
		return testing.AllocsPerRun(10, func() {
			if _, err := memo.Parse(raw); err != nil {
				t.Fatal(err)
			}
		})
	}
	if few, many := allocations(1), allocations(100); many > few+5 {
		t.Errorf("%v allocations with a line once more, and %v with it 100 times more", few, many)
	}
}

func FuzzParse(f *testing.F) {
	for _, header := range awkwardHeaders {
		f.Add([]byte(head + header + "\r\n" + end))
	}
	f.Add([]byte("SIP/2.0 200 OK\n" + viaLine + dialogLines + "s: a\n b\nc: multipart/mixed;boundary=b\n\n--b\nContent-Type: application/sdp\n\nv=0\n--b--"))
	var memo Memo
	f.Fuzz(func(t *testing.T, raw []byte) {
		m, err := Parse(raw)
		for range 2 {
			remembered, rememberedErr := memo.Parse(raw)
			equal(t, "with a memo", remembered, m)
			equal(t, "the error with a memo", rememberedErr, err)
		}
		if m != nil {
			m.Response(400, "t").Bytes() // must not panic
		}
		if err != nil {
			return
		}
		again, err := Parse(m.Bytes())
		if err != nil || !slices.Equal(again.Body, m.Body) || !reflect.DeepEqual(meaningOf(again), meaningOf(m)) {
			t.Fatalf("%q was written as %q: %v", raw, m.Bytes(), err)
		}
	})
}
