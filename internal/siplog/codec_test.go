package siplog

import (
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cloudevents/sdk-go/v2/binding/spec"
	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/schemas"
)

func examples() map[string]Entry {
	now := time.Date(2026, time.March, 1, 12, 0, 0, 123456789, time.FixedZone("", 3600))
	message := New(Sent, "100% \"odd\" é\r\nce-role: x", now)
	message.Source, message.Seq, message.More, message.Relayed = EdgeSource("edge-0", "run"), 7, true, new(uint32(0))
	message.Flow = flow.Flow{Edge: "edge-0", Transport: flow.TLS, Local: "example.com:5061", Remote: netip.MustParseAddrPort("[2001:db8::1]:5061")}
	message.Role, message.Cause, message.Account, message.Transfer = Transit, Local, "user:alice", "t1"
	message.Party, message.Device, message.Data = "sip:a%20b@example.com", "sip:a@example.com;gr=1", []byte("\xff\x00")
	gap := NewJSON(Gap, "", now, schemas.Gap{Dropped: 1})
	gap.Source, gap.Key = message.Source, "gap.1"
	step := New(Step, "id", now)
	step.Source, step.Key = "/baton/transfers", "1-2"
	return map[string]Entry{"a message": message, "an edge's keyed entry": gap, "a key like a number": step}
}

func TestEntriesSurviveTheLog(t *testing.T) {
	for name, want := range examples() {
		msg := want.Msg()
		if got, err := Decode(msg.Subject, msg.Header, msg.Data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\ngot  %+v\nwant %+v", name, err, got, want)
		}
	}
}

func TestEntriesAreCloudEvents(t *testing.T) {
	for name, entry := range examples() {
		e := event.New()
		for header, values := range entry.Msg().Header {
			value, err := url.PathUnescape(values[0])
			if err != nil || strings.ContainsFunc(values[0], func(r rune) bool { return r <= ' ' || r > '~' || r == '"' }) {
				t.Errorf("%s: %s is not encoded as the binding asks: %q", name, header, values[0])
			}
			if err := spec.WithPrefix("ce-").Version("1.0").SetAttribute(e.Context, header, value); err != nil {
				t.Errorf("%s: %s: %v", name, header, err)
			}
		}
		if err := e.Validate(); err != nil || e.ID() != entry.ID() || e.Subject() != entry.CallID || !e.Time().Equal(entry.Time) {
			t.Errorf("%s: the SDK reads %v: %v", name, e, err)
		}
	}
}

func TestDecodeRefusesWhatIsNoEntry(t *testing.T) {
	for name, spoil := range map[string]func(*nats.Msg){
		"no such partition": func(m *nats.Msg) { m.Subject = "baton.sip.16" },
		"no id":             func(m *nats.Msg) { m.Header.Del("ce-id") },
		"a bad time":        func(m *nats.Msg) { m.Header.Set("ce-time", "noon") },
		"a bad flow":        func(m *nats.Msg) { m.Header.Set("ce-flow", "udp") },
	} {
		entry := examples()["a message"]
		msg := entry.Msg()
		spoil(msg)
		if _, err := Decode(msg.Subject, msg.Header, msg.Data); err == nil {
			t.Errorf("%s was taken", name)
		}
	}
}

func TestEdgeOf(t *testing.T) {
	for source, want := range map[string]string{EdgeSource("a/b", "run"): "a/b", "/baton/transfers": ""} {
		if got := EdgeOf(source); got != want {
			t.Errorf("EdgeOf(%q) = %q, want %q", source, got, want)
		}
	}
}
