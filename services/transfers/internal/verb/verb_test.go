package verb

import (
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/sipmsg"
)

func refer(to string, headers ...string) *sipmsg.Message {
	req := &sipmsg.Message{Method: sipmsg.Refer}
	req.Add("Refer-To", to)
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		req.Add(name, value)
	}
	return req
}

func feedback(body string) *sipmsg.Message {
	req := &sipmsg.Message{Method: sipmsg.Feedback}
	req.SetBody(KPML, []byte(body))
	return req
}

const (
	named     = ";call-id=456;remote-tag=uvw;local-tag=xyz"
	draftKPML = "<?xml version=\"1.0\">\n<kpml version=\"1.0\">\n<response digits=\"9999#\" call-id=\"456\"\nremote-tag=\"uvw\" local-tag=\"xyz\"/>\n</kpml>"
)

var (
	first = sipmsg.DialogID{CallID: "456", LocalTag: "xyz", RemoteTag: "uvw"}

	// Most of these are spelt as in the drafts.
	spellings = map[string]Verb{
		`"Bob" <sip:bob@example.net>`:                                    {Name: Call, To: "sip:bob@example.net"},
		`<tel:+15550100;method=INVITE>`:                                  {Name: Call, To: "tel:+15550100"},
		`URN:IETF:Feature:holdcall`:                                      {Name: Hold},
		`urn:feature:DeflectCall;target=(sip:c@d)`:                       {Name: Deflect, To: "sip:c@d"},
		`urn:feature:DeflectCall;target=<sip:c@d;user=phone>`:            {Name: Deflect, To: "sip:c@d;user=phone"},
		`<urn:feature:SingleStepTransfer;target=sip:c%40d%3Buser=phone>`: {Name: Transfer, To: "sip:c@d;user=phone"},
		`<urn:feature:ConferenceCalls;with-call-id=7%4089;with-local-tag=lmn;with-remote-tag=ijk>`: {
			Name: Conference, With: sipmsg.DialogID{CallID: "7@89", LocalTag: "lmn", RemoteTag: "ijk"},
		},
		`"Bob's Contact" <sip:line1@192.168.0.5;method=CANCEL>;call-id=456;remote-tag=;local-tag=xyz`: {
			Name: Clear, Method: "CANCEL", Dialog: sipmsg.DialogID{CallID: "456", LocalTag: "xyz"},
		},
		`<sip:line1@192.168.0.5;method=BYE>` + named:                                                 {Name: Clear, Method: "BYE"},
		`<sip:cathy-pc.example.net;method=INVITE;response=302?Contact=sip:doug@example.com>` + named: {Name: Deflect, Status: 302, To: "sip:doug@example.com"},
		`<sip:cathy-pc.example.net;method=INVITE;response=486>` + named:                              {Name: Clear, Status: 486},
		`<sip:cathy-pc.example.net;method=INVITE;response=200>` + named:                              {Name: Answer},
		`<sip:service.unhold@10.1.1.3>` + named:                                                      {Name: Retrieve},
		`<sip:service.conf-factory@10.1.1.3>` + named:                                                {Name: CallFocus},
		`<sip:b@c;method=SUBSCRIBE?Expires=0>;event=dialog;event-id=7` + named:                       {Name: Unsubscribe, Event: "dialog", EventID: "7"},
		`<sip:line1@192.168.0.5;method=REFER?Refer-To=<sip:cathy-pc.example.net?Replaces=789;to-tag=ijk;from-tag=lmn>>` + named: {
			Name: Transfer, To: "sip:cathy-pc.example.net?Replaces=789%3Bto-tag%3Dijk%3Bfrom-tag%3Dlmn",
		},
		`<sip:line1@192.168.0.5;method=REFER?Refer-To=sip%3Ac%40d%3FReplaces%3D789%253Bto-tag%253Dijk>` + named: {
			Name: Transfer, To: "sip:c@d?Replaces=789%3Bto-tag%3Dijk",
		},
	}
)

func TestSpellings(t *testing.T) {
	for to, want := range spellings {
		if want.Via = ViaRemoteCC; strings.Contains(strings.ToLower(to), "urn:") {
			want.Via = ViaFeature
		}
		if want.Dialog.CallID == "" {
			want.Dialog = first
		}
		req := refer(to, "Require: remotecc")
		if !strings.Contains(to, ";call-id") {
			req.Add("Target-Dialog", first.TargetDialog())
		}
		if got, err := Parse(req); err != nil || got != want {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", to, got, err, want)
		}
	}
	if got, err := Parse(feedback(draftKPML)); err != nil || got.Digits != "9999#" || got.Dialog != first {
		t.Errorf("the draft's KPML: %+v, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	for req, want := range map[*sipmsg.Message]int{
		refer(`urn:feature:HoldCall`):                                            Malformed,
		refer(`urn:service:sos` + named):                                         Unsupported,
		refer(`<sip:service.park@a>` + named):                                    Unsupported,
		refer(`<sip:a@b;method=MESSAGE>`):                                        Unsupported,
		refer(`<sip:a@b;method=BYE;response=200>` + named):                       Unsupported,
		refer(`<sip:a@b;method=SUBSCRIBE?Expires=60>;event=dialog` + named):      Unsupported,
		refer(`<sip:a@b;response=180>` + named):                                  Malformed,
		refer(`<sip:a@b;response=302>` + named):                                  Malformed,
		refer(`<sip:a@b;method=REFER?Refer-To=sip:c@d%3Bmethod=BYE>` + named):    Malformed,
		refer(`<urn:feature:DeflectCall;target=sip:c@d%0D%0AX-Extra:1>` + named): Malformed,
		feedback(strings.Replace(draftKPML, "9999#", "1&#13;&#10;Signal=2", 1)):  Malformed,
		feedback(strings.Replace(draftKPML, "</kpml>", "<response/></kpml>", 1)): Malformed,
		feedback(`<kpml><response digits="1"/></kpml>`):                          Malformed,
	} {
		if _, err := Parse(req); err == nil || RefusalOf(err).Status != want {
			t.Errorf("%s%s: got %v, want %d", req.Get("Refer-To"), req.Body, err, want)
		}
	}
}

func TestSubscribes(t *testing.T) {
	for req, want := range map[*sipmsg.Message]bool{
		refer("sip:a@b"): true,
		refer("sip:a@b", "Supported: replaces, norefersub"):          false,
		refer("sip:a@b", "Refer-Sub: false"):                         false,
		refer("sip:a@b", "Supported: norefersub", "Refer-Sub: true"): true,
	} {
		if Subscribes(req) != want {
			t.Errorf("want %v for %s", want, req.Bytes())
		}
	}
}

// checkSafe fails unless a verb that was accepted can go into headers and bodies as it is.
func checkSafe(t *testing.T, req *sipmsg.Message) {
	v, err := Parse(req)
	if v.Name == "" || v.Via == "" {
		t.Fatalf("an action could not name %+v", v)
	} else if err != nil {
		return
	}
	if _, err := sipmsg.ParseURI(v.To); (v.To != "" && err != nil) || strings.ContainsAny(v.To, "<>\" \r\n") {
		t.Fatalf("unsafe target %q: %v", v.To, err)
	}
	if strings.ContainsFunc(v.Digits, func(r rune) bool { return !strings.ContainsRune("0123456789*#ABCD", r) }) {
		t.Fatalf("unsafe digits %q", v.Digits)
	}
	if needsTarget := v.Name == Call || v.Name == Deflect || v.Name == Transfer; needsTarget != (v.To != "") {
		t.Fatalf("%s has the target %q", v.Name, v.To)
	}
}

func FuzzReferTo(f *testing.F) {
	for to := range spellings {
		f.Add(to)
	}
	f.Fuzz(func(t *testing.T, to string) { checkSafe(t, refer(to, "Target-Dialog: "+first.TargetDialog())) })
}

func FuzzKPML(f *testing.F) {
	f.Add(draftKPML)
	f.Fuzz(func(t *testing.T, body string) { checkSafe(t, feedback(body)) })
}
