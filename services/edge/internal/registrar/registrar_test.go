package registrar

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

func empty() *Registrar { return New(func() []byte { return nil }) }

func register(r *Registrar, user, contact string, cseq uint32, now time.Time) int {
	m := &sipmsg.Message{Method: sipmsg.Register}
	m.Add("Call-ID", user)
	m.Add("Contact", contact)
	m.SetCSeq(cseq, sipmsg.Register)
	status, _ := r.Register(Request{Message: m, User: user, AOR: "sip:" + user + "@d", Now: now}, config.Default())
	return status
}

func TestAnOlderCopyBringsNoBindingBack(t *testing.T) {
	r, now := empty(), time.Now()
	register(r, "alice", "<sip:a@10.0.0.1>", 1, now)
	older, err := json.Marshal(r.records["alice"])
	if err != nil {
		t.Fatal(err)
	}
	register(r, "alice", "<sip:a@10.0.0.1>;expires=0", 2, now.Add(time.Millisecond))
	r.take(older)
	if got := r.Lookup("alice", now.Add(time.Second)); len(got) > 0 {
		t.Errorf("alice still has %v", got)
	}
}

func TestAContactPassesOnOnlyWhenItsOwnerLetsGo(t *testing.T) {
	r, now := empty(), time.Now()
	uri := sipmsg.URI{Scheme: "sip", User: "a", Host: "10.0.0.1"}
	register(r, "alice", "<sip:a@10.0.0.1>;expires=60", 1, now)
	for _, c := range []struct {
		after time.Duration
		want  string
	}{{time.Second, "alice"}, {61 * time.Second, "bob"}} {
		register(r, "bob", "<sip:a@10.0.0.1>", 1, now.Add(c.after))
		if _, owner, _ := r.ByContact(uri, now.Add(c.after)); owner != c.want {
			t.Errorf("after %s it is %q's, want %s's", c.after, owner, c.want)
		}
	}
}

func TestARecordStaysSmallAndIsThenForgotten(t *testing.T) {
	r, now := empty(), time.Now()
	for i := range 500 {
		now = now.Add(time.Second)
		register(r, "alice", fmt.Sprintf("<sip:%d@10.0.0.1;x=%s>;expires=20", i, strings.Repeat("&", largestBinding-50)), 1, now)
	}
	const largestNATSMessage = 1 << 20
	if value, err := json.Marshal(r.records["alice"]); err != nil || len(value) < largestBinding || len(value) > largestNATSMessage {
		t.Errorf("the record has %d bytes: %v", len(value), err)
	}
	if r.Sweep(now.Add(time.Hour)); len(r.records)+len(r.owners) > 0 {
		t.Errorf("%d records and %d contacts are left", len(r.records), len(r.owners))
	}
}
