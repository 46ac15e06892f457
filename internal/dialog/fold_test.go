package dialog_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	. "github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

func newCall() *Call {
	return New(time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)).Call("id@example.com")
}

// fold folds all of a call's log. Each tick goes on firing timers until none is due, as ticks at the right times would.
func fold(c *Call) *dialog.Group {
	g := &dialog.Group{CallID: c.CallID}
	for _, e := range c.Entries {
		g.Apply(&e, nil)
		for n := 0; e.Type == siplog.Tick && !g.Empty() && !g.Due().After(e.Time) && n < 100; n++ {
			g.Tick(g.Due())
		}
	}
	return g
}

// describe gives a call's state and end, then each leg as party/bob's tag:state/reason.
func describe(g *dialog.Group) string {
	if len(g.Calls) == 0 {
		return "forgotten"
	}
	call := g.Record(g.Calls[0])
	words := []string{string(call.State)}
	if end := call.End; end != nil {
		words[0] = strings.TrimSuffix(fmt.Sprintf("%s/%d/%s", end.Reason, end.Status, dialog.Name(end.By)), "/")
	}
	for _, l := range call.Legs {
		tag := l.LocalTag
		if l.Direction == schemas.Initiator {
			tag = l.RemoteTag
		}
		words = append(words, strings.TrimSuffix(fmt.Sprintf("%s/%s:%s/%s", dialog.Name(l.Party), tag, l.State, l.Reason), "/"))
	}
	return strings.Join(words, " ")
}

func ring(c *Call) Transaction {
	invite := c.Invite(1, SDP())[0].Tagged("b")
	invite.Respond(180)
	return invite
}

func TestStatesAndReasons(t *testing.T) {
	const (
		up       = "answered alice/b:confirmed bob/b:confirmed"
		timedOut = "timeout/200 alice/b:terminated/timeout bob/b:terminated/timeout"
	)
	for _, test := range []struct {
		name string
		play func(*Call)
		want string
	}{
		{"invited", func(c *Call) { c.Invite(1) }, "ringing alice/:trying bob/:trying"},
		{"a provisional response with no tag", func(c *Call) { c.Invite(1)[0].Respond(180) }, "ringing alice/:proceeding bob/:proceeding"},
		{"ringing", func(c *Call) { ring(c) }, "ringing alice/b:early bob/b:early"},
		{"answered", func(c *Call) { c.Connect() }, up},
		{"the caller hangs up", func(c *Call) { c.Connect().HangUp(Alice) },
			"hangup/200/alice alice/b:terminated/local-bye bob/b:terminated/remote-bye"},
		{"the callee hangs up", func(c *Call) { c.Connect().HangUp(Bob) },
			"hangup/200/bob alice/b:terminated/remote-bye bob/b:terminated/local-bye"},
		{"BYEs cross", func(c *Call) { c.Connect().Request(Bob, "BYE"); c.HangUp(Alice) },
			"hangup/200/bob alice/b:terminated/remote-bye bob/b:terminated/local-bye"},
		{"busy", func(c *Call) { ring(c).Respond(486) }, "rejected/486 alice/b:terminated/rejected bob/b:terminated/rejected"},
		{"a CANCEL alone ends nothing", func(c *Call) { ring(c).Cancel() }, "ringing alice/b:early bob/b:early"},
		{"cancelled", func(c *Call) { invite := ring(c); invite.Cancel(); invite.Respond(487) },
			"cancelled/487/alice alice/b:terminated/cancelled bob/b:terminated/cancelled"},
		{"the answer beats the CANCEL", func(c *Call) { invite := ring(c); invite.Cancel(); invite.Respond(200) }, up},
		{"the tag changes on answering", func(c *Call) { ring(c).Tagged("x").Respond(200) },
			"answered alice/b:terminated/cancelled bob/b:terminated/cancelled bob/x:confirmed alice/x:confirmed"},
		{"one fork is busy", func(c *Call) {
			forks := c.Invite(2)
			forks[0].Tagged("b").Absorb(486)
			forks[1].Tagged("x").Respond(180)
		}, "ringing alice/x:early bob/b:terminated/rejected bob/x:early"},
		{"one fork answers", func(c *Call) {
			forks := c.Invite(2)
			forks[0].Tagged("b").Respond(180)
			forks[1].Tagged("x").Respond(180)
			forks[1].Tagged("x").Respond(200)
			forks[0].Tagged("b").Absorb(487)
		}, "answered alice/b:terminated/cancelled bob/b:terminated/cancelled bob/x:confirmed alice/x:confirmed"},
		{"both forks answer and one is cleared", func(c *Call) {
			forks := c.Invite(2)
			forks[0].Tagged("b").Respond(200)
			forks[1].Tagged("x").Respond(200)
			c.HangUp(Alice)
		}, "answered alice/b:confirmed bob/b:confirmed bob/x:terminated/remote-bye alice/x:terminated/local-bye"},
		{"a repeated answer revives nothing", func(c *Call) { invite := ring(c); invite.Respond(200); c.HangUp(Bob); invite.Respond(200) },
			"hangup/200/bob alice/b:terminated/remote-bye bob/b:terminated/local-bye"},
		{"replaced", func(c *Call) {
			c.Connect().Change(dialog.Change{Leg: ident.Leg(c.ID), Replaced: new(true)})
			c.HangUp(Alice)
		}, "replaced/200 alice/b:terminated/replaced bob/b:terminated/remote-bye"},
		{"a probe that times out", func(c *Call) { c.Connect().Request(Alice, "OPTIONS").Respond(408) }, up},
		{"a probe that gets 481", func(c *Call) { c.Connect().Request(Alice, "OPTIONS").Respond(481) },
			"error/200 alice/b:terminated/error bob/b:terminated/error"},
		{"a NOTIFY that gets 481", func(c *Call) { c.Connect().Request(Bob, "NOTIFY", "Event: refer").Respond(481) }, up},
		{"the end of a subscription", func(c *Call) {
			c.Connect().Refer(Alice).Respond(202)
			c.Notify(Bob, "terminated", "SIP/2.0 486 Busy Here")
		}, up},

		{"trying times out", func(c *Call) { c.Invite(1); c.Wait(6 * time.Minute) },
			"timeout/408 alice/:terminated/timeout bob/:terminated/timeout"},
		{"proceeding times out", func(c *Call) { c.Invite(1)[0].Respond(180); c.Wait(6 * time.Minute) },
			"timeout/408 alice/:terminated/timeout bob/:terminated/timeout"},
		{"early times out", func(c *Call) { ring(c); c.Wait(6 * time.Minute) },
			"timeout/408 alice/b:terminated/timeout bob/b:terminated/timeout"},
		{"ringing again restarts the timer", func(c *Call) {
			invite := ring(c)
			c.Wait(5 * time.Minute)
			invite.Respond(180)
			c.Wait(5 * time.Minute)
		}, "ringing alice/b:early bob/b:early"},
		{"a silent call lasts most of a day", func(c *Call) { c.Connect().Wait(23 * time.Hour) }, up},
		{"but not all of it", func(c *Call) { c.Connect().Wait(24 * time.Hour) }, timedOut},
		{"a session expires", func(c *Call) { ring(c).Respond(200, "Session-Expires: 90"); c.Wait(125 * time.Second) }, timedOut},
		{"a session is refreshed", func(c *Call) {
			ring(c).Respond(200, "Session-Expires: 90")
			c.Wait(time.Minute)
			c.Request(Alice, "UPDATE").Respond(200, "Session-Expires: 90;refresher=uac")
			c.Wait(90 * time.Second)
		}, up},
		{"an ended call outlasts retransmissions", func(c *Call) { c.Connect().HangUp(Alice); c.Wait(32 * time.Second) },
			"hangup/200/alice alice/b:terminated/local-bye bob/b:terminated/remote-bye"},
		{"and is then forgotten", func(c *Call) { c.Connect().HangUp(Alice); c.Wait(34 * time.Second) }, "forgotten"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newCall()
			test.play(c)
			if got := describe(fold(c)); got != test.want {
				t.Errorf("got  %s\nwant %s", got, test.want)
			}
		})
	}
}

func TestTargetsChangeAndRouteSetsDoNot(t *testing.T) {
	c := newCall()
	invite := c.Invite(1, "Record-Route: <sip:a1;lr>, <sip:a2;lr>")[0].Tagged("b")
	invite.Respond(200, "Record-Route: <sip:b2;lr>, <sip:b1;lr>", RecordRoute, "Record-Route: <sip:a1;lr>, <sip:a2;lr>")
	c.Request(Alice, "UPDATE", "Contact: <sip:alice@moved>", "Record-Route: <sip:late;lr>").Respond(200, "Contact: <sip:bob@moved>")
	c.Request(Bob, "INFO", "Contact: <sip:bob@ignored>").Respond(200)
	g := fold(c)
	record := g.Record(g.Calls[0])
	for i, want := range []struct {
		route           []string
		contact, remote string
	}{
		{[]string{"<sip:a1;lr>", "<sip:a2;lr>"}, "sip:alice@moved", "sip:bob@moved"},
		{[]string{"<sip:b1;lr>", "<sip:b2;lr>"}, "sip:bob@moved", "sip:alice@moved"},
	} {
		l, route := record.Legs[i], g.Calls[0].Legs[i].Route
		if !slices.Equal(route, want.route) || l.Contact != want.contact || l.RemoteContact != want.remote || l.Peer != record.Legs[1-i].ID {
			t.Errorf("leg %d has the route %v and is %+v", i, route, l)
		}
	}
}

func TestHold(t *testing.T) {
	hold := SDP("a=sendonly")
	offers := func(from Party, offers ...string) func(*Call) {
		return func(c *Call) {
			for _, offer := range offers {
				c.Offer(from, offer, 200)
			}
		}
	}
	atSessionLevel := func(s, line string) string { return strings.Replace(s, "m=audio", line+"\r\nm=audio", 1) }
	for _, test := range []struct {
		name string
		play func(*Call)
		want string
	}{
		{"sendonly, though answered sendrecv", offers(Alice, hold), "alice"},
		{"by the callee", offers(Bob, hold), "bob"},
		{"inactive", offers(Alice, SDP("a=inactive")), "alice"},
		{"a zero address", offers(Alice, strings.Replace(SDP(), "c=IN IP4 192.0.2.1", "c=IN IP4 0.0.0.0", 1)), "alice"},
		{"a zero address at media level", offers(Alice, SDP("c=IN IP6 ::")), "alice"},
		{"at session level", offers(Alice, atSessionLevel(SDP(), "a=sendonly")), "alice"},
		{"with no line end", offers(Alice, strings.TrimSpace(hold)), "alice"},
		{"overridden at media level", offers(Alice, atSessionLevel(SDP("a=sendrecv"), "a=sendonly")), ""},
		{"recvonly", offers(Alice, SDP("a=recvonly")), ""},
		{"only the video", offers(Alice, SDP("m=video 4002 RTP/AVP 96", "a=sendonly")), ""},
		{"beside a refused stream", offers(Alice, SDP("a=sendonly", "m=video 0 RTP/AVP 96")), "alice"},
		{"refreshed", offers(Alice, hold, hold), "alice"},
		{"retrieved", offers(Alice, hold, SDP()), ""},
		{"both", func(c *Call) { c.Offer(Alice, hold, 200); c.Offer(Bob, SDP("a=inactive"), 200) }, "alice bob"},
		{"the held party refreshes", func(c *Call) { c.Offer(Alice, hold, 200); c.Offer(Bob, SDP("a=recvonly"), 200) }, "alice"},
		{"not yet answered", func(c *Call) { c.Request(Alice, "INVITE", hold) }, ""},
		{"refused", func(c *Call) { c.Offer(Alice, hold, 488) }, ""},
		{"a retrieve that is refused", func(c *Call) { c.Offer(Alice, hold, 200); c.Offer(Alice, SDP(), 491) }, "alice"},
		{"in an UPDATE", func(c *Call) { c.Request(Alice, "UPDATE", hold).Respond(200, SDP("a=recvonly")) }, "alice"},
		{"offered in a 200", func(c *Call) {
			invite := c.Request(Alice, "INVITE")
			invite.Respond(200, hold)
			invite.Ack(SDP("a=recvonly"))
		}, "bob"},
		{"kept by Baton", func(c *Call) { c.Change(dialog.Change{Leg: ident.Leg(c.ID), Hold: new(true)}) }, "alice"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newCall().Connect()
			test.play(c)
			g := fold(c)
			var holding []string
			for _, l := range g.Record(g.Calls[0]).Legs {
				if l.Holding && l.State == schemas.LegConfirmed {
					holding = append(holding, dialog.Name(l.Party))
				}
			}
			if got := strings.Join(holding, " "); got != test.want {
				t.Errorf("holding: %q, want %q", got, test.want)
			}
		})
	}
}

func TestRelayedTransfers(t *testing.T) {
	const trying, ok, busy = "SIP/2.0 100 Trying", "SIP/2.0 200 OK", "SIP/2.0 486 Busy Here"
	observe := func(c *Call, status int) {
		call := dialog.Ref{Leg: ident.Leg(ident.Call("referred", "b", 1)), CallID: "referred"}
		c.Change(dialog.Change{Leg: fold(c).Calls[0].Legs[1].ID, Observed: &dialog.Observed{Referral: 2, Call: call, Status: status}})
	}
	for _, test := range []struct {
		name string
		// play follows the REFER's 202.
		play func(*Call)
		want string
	}{
		{"202 is no result", func(c *Call) { c.Notify(Bob, "active", trying) }, "running 0"},
		{"success", func(c *Call) { c.Notify(Bob, "active", trying); c.Notify(Bob, "terminated", ok) }, "succeeded 200"},
		{"failure", func(c *Call) { c.Notify(Bob, "terminated;reason=noresource", busy) }, "failed 486"},
		{"silence sticks", func(c *Call) { c.Wait(31 * time.Second) }, "running 0 stuck"},
		{"silence ends", func(c *Call) { c.Wait(6 * time.Minute) }, "unknown 0"},
		{"a BYE is given a moment", func(c *Call) { c.HangUp(Bob); c.Wait(time.Second) }, "running 0"},
		{"a BYE and no NOTIFY", func(c *Call) { c.HangUp(Bob); c.Wait(3 * time.Second) }, "unknown 0"},
		{"a BYE overtakes the NOTIFY", func(c *Call) { c.HangUp(Bob); c.Notify(Bob, "terminated", ok) }, "succeeded 200"},
		{"terminated while trying", func(c *Call) { c.Notify(Bob, "terminated", trying); c.Wait(3 * time.Second) }, "unknown 0"},
		{"terminated with no body", func(c *Call) { c.Notify(Bob, "terminated"); c.Wait(3 * time.Second) }, "unknown 0"},
		{"final but never terminated", func(c *Call) { c.Notify(Bob, "active", ok) }, "succeeded 200"},
		{"the first final status stands", func(c *Call) { c.Notify(Bob, "active", busy); c.Notify(Bob, "terminated", ok) }, "failed 486"},
		{"silence, but the call was seen", func(c *Call) { observe(c, 200); c.Wait(2 * time.Second) }, "succeeded 200"},
		{"terminated early, and the call rings on", func(c *Call) {
			c.Notify(Bob, "terminated", trying)
			observe(c, 180)
			c.Wait(20 * time.Second)
			observe(c, 486)
		}, "failed 486"},
		{"a challenge is no result", func(c *Call) { observe(c, 407); c.Wait(2 * time.Second) }, "running 0"},
		{"the call outweighs the report", func(c *Call) { observe(c, 486); c.Notify(Bob, "terminated", ok) }, "failed 486"},
		{"a second try has its own result", func(c *Call) {
			c.Notify(Bob, "terminated", busy)
			c.Refer(Alice).Respond(202)
			c.Notify(Bob, "terminated", ok)
		}, "failed 486, succeeded 200"},
		{"a refused REFER", func(c *Call) { c.Notify(Bob, "terminated", busy); c.Refer(Alice).Respond(603) }, "failed 486, failed 603"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newCall().Connect()
			c.Refer(Alice).Respond(202)
			test.play(c)
			g := fold(c)
			var got []string
			for _, transfer := range g.Transfers {
				r := transfer.Record
				if got = append(got, fmt.Sprint(r.State, " ", r.Status)); r.Stuck {
					got[len(got)-1] += " stuck"
				}
				if parties := r.Transferor + " " + r.Transferee + " " + r.Target; parties != "sip:alice@example.com sip:bob@example.com sip:carol@example.com" ||
					r.Leg != ident.Leg(c.ID) || r.Calls[0] != c.ID || !slices.Contains(g.Calls[0].Transfers, r.ID) {
					t.Errorf("the record is %+v", r)
				}
			}
			if strings.Join(got, ", ") != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

// FuzzFold puts a message of any text at any point of a call. The fold must not
// panic, and its timers must forget the call in the end.
func FuzzFold(f *testing.F) {
	c := newCall()
	forks := c.Invite(2, SDP())
	forks[0].Tagged("x").Respond(180)
	forks[1].Tagged("b").Respond(200, SDP())
	forks[0].Cancel()
	c.Offer(Alice, SDP("a=sendonly"), 200)
	c.Refer(Alice).Respond(202)
	c.Change(dialog.Change{Leg: ident.Leg(c.ID), Control: &dialog.Control{Transfer: "t", Until: c.Now}})
	c.Notify(Bob, "terminated", "SIP/2.0 200 OK")
	c.HangUp(Alice)
	types := []string{siplog.Received, siplog.Sent, siplog.Change}
	for i, e := range c.Entries {
		f.Add(uint8(i), uint8(slices.Index(types, e.Type)), e.Data)
		f.Add(uint8(3*i), uint8(i), e.Data)
	}
	f.Fuzz(func(t *testing.T, at, kind uint8, data []byte) {
		g := &dialog.Group{CallID: c.CallID}
		for i, e := range c.Entries {
			if i == int(at)%len(c.Entries) {
				odd := e
				odd.Type, odd.Data = types[int(kind)%len(types)], data
				g.Apply(&odd, nil)
			}
			g.Apply(&e, nil)
		}
		for ticks := 0; !g.Empty(); ticks++ {
			for _, call := range g.Calls {
				g.Record(call)
			}
			if g.Due().IsZero() || ticks == 100 {
				t.Fatalf("no timer ends %s", describe(g))
			}
			g.Tick(g.Due())
		}
	})
}
