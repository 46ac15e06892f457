package sipmsg

import "testing"

var addresses = map[string]Address{
	"sip:c@h;x=1":                      {URI: "sip:c@h", Params: "x=1"},
	`"A <b>; \"c\"" <sip:c@h;lr> ;x=1`: {`"A <b>; \"c\""`, "sip:c@h;lr", "x=1"},
	"Zoë Q<sip:c@h>":                   {Display: "Zoë Q", URI: "sip:c@h"},
	"sip:a@h;ref=<sip:c@h;lr>":         {URI: "sip:a@h", Params: "ref=<sip:c@h;lr>"},
	"<sip:c@h?Refer-To=<sip:d@h>>":     {URI: "sip:c@h?Refer-To=<sip:d@h>"},
	"<h323:carol>":                     {URI: "h323:carol"},
	"*":                                {URI: "*"},
	"":                                 {},
	"1234":                             {},
	"<sip:c@h":                         {},
}

func TestParseAddress(t *testing.T) {
	for text, want := range addresses {
		equal(t, text, ParseAddress(text), want)
	}
	for _, text := range []string{"<sip:a@h>; tag=1", "<sip:a@h>;TAG=1", "sip:a@h ; tag = 1", `<sip:a@h;tag=2>;x="; tag=3";tag=1`} {
		equal(t, text, ParseAddress(text).Tag(), "1")
		equal(t, text, ParseAddress(ParseAddress(text).WithTag("9").String()).Tag(), "9")
	}
	equal(t, "quoted", ParseAddress(`<sip:a@h>;methods="INVITE, BYE"`).Params.Get("methods"), "INVITE, BYE")
	equal(t, "bracketed", ParseAddress("sip:a@h;ref=<sip:c@h;lr>;x").Params.Get("ref"), "<sip:c@h;lr>")
}

var uris = map[string]URI{
	"sip:c@h;gr?Replaces=a%40b":    {Scheme: "sip", User: "c", Host: "h", Params: "gr", Query: "Replaces=a%40b"},
	"sip:h?Call-ID=1@pc":           {Scheme: "sip", Host: "h", Query: "Call-ID=1@pc"},
	"sips:[2001:db8::1]:5061":      {Scheme: "sips", Host: "2001:db8::1", Port: 5061},
	"sip:h;maddr=[2001:db8::1]":    {Scheme: "sip", Host: "h", Params: "maddr=[2001:db8::1]"},
	"sip:+1;ext=2:pw@h;user=phone": {Scheme: "sip", User: "+1;ext=2:pw", Host: "h", Params: "user=phone"},
	"sip:who?@h":                   {Scheme: "sip", User: "who?", Host: "h"},
	"tel:+15550100;ext=1":          {Scheme: "tel", User: "+15550100", Params: "ext=1"},
	"urn:service:sos":              {Scheme: "urn", Opaque: "service:sos"},
	"soap.beep://h/x":              {Scheme: "soap.beep", Opaque: "//h/x"},
}

func TestParseURI(t *testing.T) {
	for text, want := range uris {
		got, _ := ParseURI(text)
		equal(t, text, got, want)
		equal(t, text, got.String(), text)
	}
	for _, text := range []string{"", "bob", "sip:", "sip:a@", "sip:a b@h", "sip:h:70000", "sip:[::1", "sip:a@h\r\nX:1", "sip:a>@h", "tel:;x"} {
		if u, err := ParseURI(text); err == nil {
			t.Errorf("%q was read as %+v", text, u)
		}
	}
	equal(t, "AOR", AOR("SIPS:%61lice:pw@EXAMPLE.com;lr?x=y"), "sip:alice@example.com")
	u, _ := ParseURI("sip:c@h?REPLACES=a%40b%3Bto-tag%3D1%3Bfrom-tag%3D2&b=x")
	equal(t, "Replaces", ParseReplaces(u.Header("Replaces")), DialogID{"a@b", "1", "2"})
	equal(t, "compact", u.Header("Referred-By"), "x")
}

var vias = map[string]Via{
	"SIP/2.0/UDP h:5060 ;branch=b":         {"UDP", "h", 5060, "branch=b"},
	"SIP / 2.0 / TCP  h : 5060;branch=b":   {"TCP", "h", 5060, "branch=b"},
	`SIP/2.0/UDP h;oc-algo="loss,rate/x"`:  {"UDP", "h", 0, `oc-algo="loss,rate/x"`},
	"SIP/2.0/TLS [2001:db8::1]:5061;rport": {"TLS", "2001:db8::1", 5061, "rport"},
	"SIP/2.0/UDP":                          {},
	"h:5060":                               {},
}

func TestParseVia(t *testing.T) {
	for text, want := range vias {
		equal(t, text, ParseVia(text), want)
	}
}

func FuzzAddress(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a := ParseAddress(text)
		if _, err := ParseURI(a.URI); err != nil {
			return
		}
		if again := ParseAddress(a.String()); again.URI != a.URI || again.Tag() != a.Tag() {
			t.Fatalf("%+v came back as %+v", a, again)
		}
	})
}

func FuzzURI(f *testing.F) {
	for text := range uris {
		f.Add(text)
	}
	for _, nearlyPlain := range []string{"sip:a@h:5060", "sip:a@h:05060", "sip:a@h:0", "sip:a:b@h", "sip:a@H", "sip:@h", "sip:a@b@h"} {
		f.Add(nearlyPlain)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseURI(text); err == nil {
			equal(t, "address of record", AOR(text), u.AOR())
			if again, err := ParseURI(u.String()); err != nil || again.AOR() != u.AOR() {
				t.Fatalf("%#v came back as %#v: %v", u, again, err)
			}
		}
	})
}

func FuzzVia(f *testing.F) {
	for text := range vias {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if v := ParseVia(text); v.Host != "" && ParseVia(v.String()) != v {
			t.Fatalf("%#v came back as %#v", v, ParseVia(v.String()))
		}
	})
}

func FuzzTextStaysText(f *testing.F) {
	f.Add(`a"b\;c=<d>,&?%41@`)
	f.Fuzz(func(t *testing.T, text string) {
		uri := URI{Scheme: "sip", User: EscapeUser(text), Host: "h"}.WithHeaders(Header{"Subject", text})
		a := Address{Display: Quote(text), URI: uri.String(), Params: Params("").With("x", Quote(text))}.WithTag("1")
		list := SplitList(a.String())
		got := ParseAddress(list[0])
		u, err := ParseURI(got.URI)
		if flat := lineBreaks.Replace(text); len(list) != 1 || err != nil || got.Name() != flat || got.Params.Get("x") != flat ||
			got.Tag() != "1" || u.Username() != text || u.Header("Subject") != text {
			t.Fatalf("%s was read as %+v: %v", a, got, err)
		}
	})
}
