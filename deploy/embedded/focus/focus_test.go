package focus_test

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/baton-sip/baton/deploy/embedded/focus"
	"github.com/baton-sip/baton/internal/sipmsg"
)

func start(t *testing.T, proxy netip.AddrPort) *focus.Focus {
	t.Helper()
	t.Parallel()
	f, err := focus.Start(focus.Options{Address: netip.MustParseAddrPort("127.0.0.1:0"), Proxy: proxy, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Stop)
	return f
}

func TestEachOfThreeHearsTheOtherTwo(t *testing.T) {
	f := start(t, netip.AddrPort{})
	a, b, c := newVoice(t, tones[0], 0), newVoice(t, tones[1], 8), newVoice(t, tones[2], 0)
	alice := newPhone(t, f.Factory())
	if contact := alice.call(a).Get("Contact"); !strings.HasPrefix(contact, "<sip:conf-") || !strings.HasSuffix(contact, ";isfocus") {
		t.Fatalf("Contact is %s", contact)
	}
	bob, carol := newPhone(t, alice.uri), newPhone(t, alice.uri)
	bob.call(b)
	offer := carol.ask(200, "INVITE", "").SDP()
	carol.send("ACK", c.sdp("sendrecv"))
	c.play(offer)
	a.hears(b, c)
	b.hears(a, c)
	c.hears(a, b)

	alice.ask(200, "BYE", "")
	b.hears(c)
	bob.ask(200, "BYE", "")
	carol.ask(200, "BYE", "")
	newPhone(t, alice.uri).ask(404, "INVITE", a.sdp("sendrecv"))
}

func TestReinvitesMoveAndHoldTheMedia(t *testing.T) {
	f := start(t, netip.AddrPort{})
	a, b := newVoice(t, tones[0], 0), newVoice(t, tones[1], 0)
	alice := newPhone(t, f.Factory())
	alice.call(a)
	bob := newPhone(t, alice.uri)
	bob.call(b)
	a.hears(b)

	// Bob goes on sending, but has said that he will not.
	if answer := bob.ask(200, "INVITE", b.sdp("inactive")).SDP(); !strings.Contains(answer, "a=inactive") {
		t.Fatalf("the answer to a hold is:\n%s", answer)
	}
	bob.send("ACK", "")
	a.hears()
	b.stop()

	moved := newVoice(t, tones[2], 8)
	bob.call(moved)
	moved.hears(a)
	a.hears(moved)
	moved.stop()

	spliced := newVoice(t, tones[3], 0)
	offer := bob.ask(200, "INVITE", "").SDP()
	bob.send("ACK", spliced.sdp("sendrecv"))
	spliced.play(offer)
	spliced.hears(a)

	bob.ask(488, "INVITE", strings.Replace(b.sdp("sendrecv"), "9 0", "9", 1))
	a.hears(spliced)
}

func TestReferCallsAPartyIn(t *testing.T) {
	f := start(t, netip.AddrPort{})
	a, b := newVoice(t, tones[0], 0), newVoice(t, tones[1], 8)
	alice, bob := newPhone(t, f.Factory()), newPhone(t, f.Factory())
	alice.call(a)

	referrer := newPhone(t, alice.uri)
	referrer.ask(202, "REFER", "", "Referred-By: <sip:alice@example.com>",
		"Refer-To: <"+bob.address()+"?Replaces=old%40host%3Bto-tag%3D1%3Bfrom-tag%3D2>")
	referrer.notified(100, "active")
	invite := bob.receive("INVITE")
	if invite.Get("Replaces") != "old@host;to-tag=1;from-tag=2" || invite.Get("Referred-By") != "<sip:alice@example.com>" ||
		invite.Get("Contact") != "<"+alice.uri+">;isfocus" || invite.URI != bob.address() {
		t.Fatalf("the INVITE is:\n%s", invite.Bytes())
	}
	bob.respond(invite, 200, b.sdp("sendrecv"))
	bob.receive("ACK")
	referrer.notified(200, "terminated")
	b.play(invite.SDP())
	a.hears(b)
	b.hears(a)

	bob.respond(invite, 200, b.sdp("sendrecv"))
	bob.receive("ACK")
	bob.callID, bob.from, bob.to, bob.uri = invite.CallID(), invite.Get("To")+";tag=b", invite.Get("From"), alice.uri
	bob.ask(200, "BYE", "")
	a.hears()
}

func TestReferInsideTheCallGoesThroughTheProxyAndReportsFailure(t *testing.T) {
	proxy := newPhone(t, "sip:unknown@127.0.0.1")
	f := start(t, netip.MustParseAddrPort(proxy.conn.LocalAddr().String()))
	alice := newPhone(t, f.Factory())
	proxy.focus = alice.focus
	alice.call(newVoice(t, tones[0], 0))
	alice.ask(202, "REFER", "", "Refer-To: <sip:bob@example.com>")
	alice.notified(100, "active")
	proxy.respond(proxy.receive("INVITE"), 486, "")
	alice.notified(486, "terminated")
}

func TestRequestsFollowRecordRoute(t *testing.T) {
	f := start(t, netip.AddrPort{})
	alice, proxy := newPhone(t, f.Factory()), newPhone(t, f.Factory())
	near, far := "<sip:"+proxy.conn.LocalAddr().String()+";lr;token=A.b-c>", "<sip:far.example.com;lr>"
	res := alice.call(newVoice(t, tones[0], 0), "Record-Route: "+near+", "+far)
	if got := res.List("Record-Route"); !slices.Equal(got, []string{near, far}) {
		t.Fatalf("the 200 records %v", got)
	}

	bob := newPhone(t, f.Factory())
	alice.ask(202, "REFER", "", "Refer-To: <"+bob.address()+">", "Refer-Sub: false")
	bob.respond(bob.receive("INVITE"), 200, newVoice(t, tones[1], 0).sdp("sendrecv"),
		sipmsg.Header{Name: "Record-Route", Value: far}, sipmsg.Header{Name: "Record-Route", Value: near})
	if ack := proxy.receive("ACK"); !slices.Equal(ack.List("Route"), []string{near, far}) || ack.URI != bob.address() {
		t.Fatalf("the ACK is:\n%s", ack.Bytes())
	}

	replacing := newPhone(t, alice.uri)
	replacing.call(newVoice(t, tones[2], 0), "Replaces: "+alice.callID+";from-tag=a;to-tag="+res.ToTag())
	if bye := proxy.receive("BYE"); !slices.Equal(bye.List("Route"), []string{near, far}) || bye.URI != alice.address() {
		t.Fatalf("the BYE is:\n%s", bye.Bytes())
	}
}

func TestRefusals(t *testing.T) {
	f := start(t, netip.AddrPort{})
	v := newVoice(t, tones[0], 0)
	alice := newPhone(t, f.Factory())
	alice.call(v)
	newPhone(t, f.Factory()).ask(488, "INVITE", strings.Replace(v.sdp("sendrecv"), "RTP/AVP", "RTP/SAVP", 1))
	newPhone(t, f.Factory()).ask(403, "REFER", "", "Refer-To: <"+alice.address()+">")
	newPhone(t, alice.uri).ask(481, "BYE", "")
	newPhone(t, alice.uri).ask(481, "INVITE", "", "Replaces: x;to-tag=1;from-tag=2")
	alice.ask(400, "REFER", "")
	alice.ask(416, "REFER", "", "Refer-To: <https://example.com/>")
	alice.ask(501, "REFER", "", "Refer-To: <"+alice.address()+";method=BYE>")
	alice.ask(405, "MESSAGE", "")
}
