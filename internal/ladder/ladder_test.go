package ladder

import (
	"net/netip"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

const alice, bob, carol = "sip:alice@example.com", "sip:bob@example.com", "sip:carol@example.com"

var noon = time.Date(2026, 1, 2, 12, 3, 11, 0, time.UTC)

func TestATransfersSentence(t *testing.T) {
	original := func(holding bool) schemas.Call {
		return schemas.Call{Legs: []schemas.Leg{
			{ID: "a", Party: alice, Peer: "b", State: schemas.LegConfirmed, Holding: holding},
			{ID: "b", Party: bob, Peer: "a", State: schemas.LegConfirmed},
		}}
	}
	ringing := schemas.Call{StartedAt: noon, Legs: []schemas.Leg{
		{Party: bob, Direction: schemas.Initiator, State: schemas.LegEarly},
		{Party: carol, Direction: schemas.Recipient, State: schemas.LegEarly},
		{Party: carol, Direction: schemas.Recipient, State: schemas.LegProceeding},
	}}
	for want, c := range map[string]struct {
		schemas.Transfer
		call schemas.Call
	}{
		"Waiting 47 s for bob's final NOTIFY; carol has been ringing since 12:03:11.": {
			schemas.Transfer{State: schemas.TransferRunning, Waiting: &schemas.Waiting{For: "bob's final NOTIFY", Since: noon}}, ringing,
		},
		"alice is consulting carol while bob waits.": {schemas.Transfer{State: schemas.TransferConsulting}, original(true)},
		// An attempt may go to a device's Contact, or with the style protect to the transferee.
		"bob was transferred to carol at 12:03:11.": {
			schemas.Transfer{State: schemas.TransferSucceeded, Attempts: []schemas.Attempt{{To: bob}}}, schemas.Call{},
		},
		"The transfer of bob to carol failed at 12:03:11 (486 Busy Here); bob is back on the line with alice.": {
			schemas.Transfer{State: schemas.TransferFailed, Status: 486}, original(false),
		},
		"The transfer of bob to carol was cancelled at 12:03:11; alice has bob on hold.": {schemas.Transfer{State: schemas.TransferCancelled}, original(true)},
		"The transfer of bob to carol ended with no known result at 12:03:11 (bob never said).": {
			schemas.Transfer{State: schemas.TransferUnknown, Reason: "bob never said"}, schemas.Call{},
		},
	} {
		c.Leg, c.Transferor, c.Transferee, c.Target, c.EndedAt = "a", alice, bob, carol, noon
		if got := TransferSentence(c.Transfer, []schemas.Call{c.call}).At(noon.Add(47 * time.Second)); got != want {
			t.Errorf(" got %s\nwant %s", got, want)
		}
	}
}

// A challenge and junk never reach the fold, and a step may be logged twice.
func TestALadderHoldsWhatTheFoldPassesOver(t *testing.T) {
	var entries []query.Logged
	add := func(e siplog.Entry) {
		entries = append(entries, query.Logged{Sequence: uint64(len(entries) + 1), Entry: e})
	}
	sip := func(direction string, role siplog.Role, data string) {
		e := siplog.New(direction, "id", noon)
		e.Role, e.Data, e.Flow = role, []byte(data), flow.Flow{Transport: flow.UDP, Remote: netip.MustParseAddrPort("192.0.2.1:5060")}
		add(e)
	}
	headers := func(tag, cseq string) string {
		return "\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK" + tag + cseq + "\r\nFrom: <" + alice + ">;tag=" + tag + "\r\nTo: <" + bob +
			">\r\nCall-ID: id\r\nCSeq: " + cseq + " INVITE\r\nContent-Length: 0\r\n\r\n"
	}
	const invite = "INVITE " + bob + " SIP/2.0"
	call := schemas.Call{ID: ident.Call("id", "own", 2), CallID: "id", Legs: []schemas.Leg{{LocalTag: "own"}}}
	sip(siplog.Received, siplog.Refused, invite+headers("own", "1"))
	sip(siplog.Sent, siplog.Refused, "SIP/2.0 403 No"+headers("own", "1"))
	sip(siplog.Received, "", invite+headers("own", "2"))
	sip(siplog.Received, "", invite+headers("other", "1"))
	sip(siplog.Received, siplog.Retransmission, invite+headers("own", "2"))
	sip(siplog.Received, siplog.Malformed, "\xff\x1b[2J")
	for range 2 {
		add(siplog.NewJSON(siplog.Step, "id", noon, dialog.Step{N: 1, Text: "Ring \x1b[2J", Record: schemas.Transfer{ID: "t", Calls: []string{call.ID}}}))
	}
	add(siplog.NewJSON(siplog.Step, "id", noon, dialog.Step{N: 1, Text: "Of another call", Record: schemas.Transfer{ID: "u"}}))

	calls := []schemas.Call{call}
	l := Build(nil, calls, Place(calls, append(entries, entries...)), noon)
	const want = `                alice                         Baton
12:03:11.000      |------- INVITE (bob) ------->|
12:03:11.000      |<- 403 Forbidden (INVITE) ---|
12:03:11.000      |------ INVITE (bob) x2 ----->|
12:03:11.000      |---------- Not SIP --------->|
12:03:11.000      == Ring \x1b[2J
`
	if got := l.Text(time.UTC, false); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}
