package api_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

type message struct {
	Direction, Raw, Party, Peer, Call string
	RawBase64                         []byte `json:"raw_base64"`
	Sequence                          uint64
	Injected, Retransmission          bool
}

type messages struct {
	Messages []message
	Next     string
}

func ids(calls []schemas.Call) (ids []string) {
	for _, c := range calls {
		ids = append(ids, c.ID)
	}
	return ids
}

func TestCallsAreListedFilteredAndPaged(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	if body := strings.TrimSpace(string(b.get("/v1/calls?party=&call_id=&state=&since=").want(200).body)); body != `{"calls":[]}` {
		t.Errorf("an empty list is %s", body)
	}
	alice, bob, number := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{}), b.phone("+15550100", auto.Behaviour{})
	call, first := b.call(alice, bob)
	b.hangUp(call)
	_, second := b.call(alice, number)
	_, third := b.call(bob, alice)

	for query, want := range map[string][]string{
		"since=1h":        {third.ID, second.ID, first.ID},
		"until=1h":        nil,
		"state=live":      {third.ID, second.ID},
		"reason=hangup":   {first.ID},
		"party=bob":       {third.ID, first.ID},
		"party=+15550100": {second.ID},
		"q=5550100":       {second.ID},
	} {
		same(t, query, ids(fetch[page](b, "/v1/calls?"+query).Calls), want)
	}
	one := fetch[page](b, "/v1/calls?limit=2")
	two := fetch[page](b, "/v1/calls?limit=2&next="+one.Next)
	same(t, "two pages", append(ids(slices.Concat(one.Calls, two.Calls)), two.Next), []string{third.ID, second.ID, first.ID, ""})
}

func TestACallsMessagesComeAsJSONAndAsACapture(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})
	const latin1 = "caf\xe9"
	bob.Drop(1)
	call, record := b.call(alice, bob, wire.Header{Name: "Subject", Value: latin1})
	b.hangUp(call)
	path := "/v1/calls/" + record.ID

	all := fetch[messages](b, path+"/messages").Messages
	if m := all[0]; m.Direction != "received" || m.Party != alice.AOR() || m.Peer != alice.Addr() || !strings.HasPrefix(m.Raw, "INVITE ") ||
		!utf8.ValidString(m.Raw) || !bytes.Contains(m.RawBase64, []byte(latin1)) {
		t.Errorf("the first message is %+v", m)
	}
	if !slices.ContainsFunc(all, func(m message) bool { return m.Retransmission && m.Party == bob.AOR() }) {
		t.Error("the INVITE that was sent again is not marked")
	}
	if i := slices.IndexFunc(all, func(m message) bool { return m.Injected }); i >= 0 {
		t.Errorf("a plain call has an injected message: %s", all[i].Raw)
	}
	one := fetch[messages](b, path+"/messages?limit=3")
	if two := fetch[messages](b, path+"/messages?next="+one.Next); len(one.Messages) != 3 || two.Messages[0].Sequence != all[3].Sequence {
		t.Errorf("the second page starts at %d, want %d", two.Messages[0].Sequence, all[3].Sequence)
	}

	capture, err := pcapgo.NewReader(bytes.NewReader(b.get(path + "/pcap").want(200).body))
	check(t, err)
	for _, m := range all {
		data, _, err := capture.ReadPacketData()
		check(t, err)
		udp, _ := gopacket.NewPacket(data, capture.LinkType(), gopacket.Default).TransportLayer().(*layers.UDP)
		port := udp.SrcPort
		if m.Direction == "sent" {
			port = udp.DstPort
		}
		if exact := string(udp.Payload); (exact != m.Raw && exact != string(m.RawBase64)) || m.Peer != fmt.Sprintf("127.0.0.1:%d", port) {
			t.Errorf("the packet for %+v has port %d and %q", m, port, exact)
		}
	}

	l := fetch[ladder.Ladder](b, path+"/ladder")
	folded := 0
	for _, row := range l.Rows {
		folded += row.Repeats
	}
	if folded == 0 || len(l.Rows)+folded < len(all) {
		t.Errorf("%d messages became %d rows with %d folded", len(all), len(l.Rows), folded)
	}
	same(t, "columns", columns(l), []string{"alice", "Baton", "bob"})
	if then := fetch[schemas.Call](b, fmt.Sprintf("%s?at=%d", path, l.Rows[0].Sequence)); then.State != schemas.CallRinging || len(then.Legs) != 1 {
		t.Errorf("at its first message the call was %+v", then)
	}
}

func columns(l ladder.Ladder) (names []string) {
	for _, c := range l.Columns {
		names = append(names, c.Name)
	}
	return names
}

func TestCallsThatShareACallIDKeepTheirOwnMessages(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	alice := b.phone("alice", auto.Behaviour{})
	targets := []*auto.Phone{b.phone("bob", auto.Behaviour{Refuse: 486}), b.phone("carol", auto.Behaviour{Refuse: 486})}
	for i, target := range targets {
		_, err := alice.Start("INVITE", target.AOR(), scripted.Options{Headers: []wire.Header{{Name: "Call-ID", Value: "shared"}}})
		check(t, err)
		peers.Eventually(t, func() error {
			if calls := fetch[page](b, "/v1/calls?call_id=shared&state=ended").Calls; len(calls) <= i {
				return fmt.Errorf("%d calls have ended", len(calls))
			}
			return nil
		})
	}
	for i, call := range fetch[page](b, "/v1/calls?call_id=shared").Calls {
		own, other := targets[1-i], targets[i]
		all := fetch[messages](b, "/v1/calls/"+call.ID+"/messages").Messages
		for _, m := range all {
			if strings.Contains(m.Raw, other.AOR()) {
				t.Errorf("the call to %s has another call's message:\n%s", own.Name(), m.Raw)
			}
		}
		if len(all) < 5 {
			t.Errorf("the call to %s has only %d messages", own.Name(), len(all))
		}
		same(t, "columns", columns(fetch[ladder.Ladder](b, "/v1/calls/"+call.ID+"/ladder")), []string{"alice", "Baton", own.Name()})
	}
}
