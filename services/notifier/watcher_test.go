package notifier_test

import (
	"context"
	"crypto/rand"
	"encoding/xml"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// notify is one Send command.
type notify struct {
	*sipmsg.Message
	status   int
	answered chan struct{}
}

func (n *notify) answer(status int) {
	n.status = status
	close(n.answered)
}

// String gives a NOTIFY as "CSEQ STATE vVERSION KIND ID=STATE/EVENT...".
func (n *notify) String() string {
	cseq, _ := n.CSeq()
	state, _, _ := strings.Cut(n.Get("Subscription-State"), ";expires")
	text := fmt.Sprint(cseq, " ", state)
	var doc struct {
		Version int    `xml:"version,attr"`
		State   string `xml:"state,attr"`
		Dialogs []struct {
			ID    string `xml:"id,attr"`
			State struct {
				Event string `xml:"event,attr"`
				Value string `xml:",chardata"`
			} `xml:"state"`
		} `xml:"dialog"`
	}
	if xml.Unmarshal(n.Body, &doc) != nil {
		return strings.TrimSpace(text + " " + n.Get("Event") + " " + string(n.Body))
	}
	text += fmt.Sprintf(" v%d %s", doc.Version, doc.State)
	for _, d := range doc.Dialogs {
		text += strings.TrimSuffix(" "+d.ID+"="+d.State.Value+"/"+d.State.Event, "/")
	}
	return text
}

// command does as an edge does: a repeated Send is no new NOTIFY, and gets the first one's answer.
func (w *world) command(ctx context.Context, c command.Command) (command.Result, error) {
	w.mu.Lock()
	if c.Respond != nil {
		defer w.mu.Unlock()
		select {
		case w.answers[c.Respond.Offer] <- c.Respond:
		default:
		}
		return command.Result{Status: w.responded}, nil
	}
	n := w.sends[c.ID]
	if n == nil {
		m, err := sipmsg.Parse(append([]byte(nil), strings.Replace(string(c.Send.Message), "\r\n", "\r\nVia: SIP/2.0/TCP edge;branch=z9hG4bK1\r\n", 1)...))
		if err != nil {
			w.t.Errorf("a malformed NOTIFY: %v", err)
		}
		n = &notify{Message: m, answered: make(chan struct{})}
		w.sends[c.ID] = n
		w.watchers[m.CallID()].notifies <- n
	}
	w.mu.Unlock()
	select {
	case <-n.answered:
		return command.Result{Status: n.status}, nil
	case <-ctx.Done():
	case <-time.After(command.Patience):
	}
	return command.Result{}, nil
}

// watcher is the phone's side of one subscription.
type watcher struct {
	*world
	name, user, callID, toTag string
	cseq                      uint32
	notifies                  chan *notify
}

func (w *world) watcher(name, user string) *watcher {
	p := &watcher{world: w, name: name, user: user, callID: rand.Text(), notifies: make(chan *notify, 64)}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watchers[p.callID] = p
	return p
}

func (w *world) watch(name, user string, headers ...string) *watcher {
	w.t.Helper()
	p := w.watcher(name, user)
	p.subscribe(200, headers...)
	return p
}

// subscribe sends a SUBSCRIBE with these header lines changed, and wants this status.
func (p *watcher) subscribe(status int, headers ...string) {
	p.t.Helper()
	p.cseq++
	m := &sipmsg.Message{Method: sipmsg.Subscribe, URI: aor(p.user)}
	for _, line := range append([]string{
		"Via: SIP/2.0/TCP 192.0.2.2;branch=z9hG4bK1", "From: <" + aor(p.name) + ">;tag=phone", "To: <" + aor(p.user) + ">" + p.toTag,
		"Call-ID: " + p.callID, fmt.Sprint("CSeq: ", p.cseq, " SUBSCRIBE"), "Contact: <sip:192.0.2.2>", "Event: dialog",
	}, headers...) {
		name, value, _ := strings.Cut(line, ": ")
		m.Set(name, value)
	}
	offer := command.Offer{
		Key: rand.Text(), Edge: "edge", Message: m.Bytes(), Party: aor(p.name), User: aor(p.user), Tag: "baton", Contact: "<sip:edge>",
		Account: config.UserAccount(p.name), Guarded: p.config.Guarded(),
		Flow: flow.Flow{Edge: "edge", Transport: flow.TCP, Local: "edge:5060", Remote: netip.MustParseAddrPort("192.0.2.2:5060")},
	}
	answers := make(chan *command.Respond, 1)
	p.mu.Lock()
	p.answers[offer.Key] = answers
	p.mu.Unlock()
	p.await("a replica to take the SUBSCRIBE", func() bool {
		ctx, cancel := context.WithTimeout(p.t.Context(), 2*time.Second)
		defer cancel()
		_, err := command.OfferSubscribe.Call(ctx, p.nc, offer)
		return err == nil
	})
	select {
	case got := <-answers:
		if got.Status != status {
			p.t.Fatalf("SUBSCRIBE %v got %d %v, want %d", headers, got.Status, got.Headers, status)
		} else if status == 200 {
			p.toTag = ";tag=baton"
		}
	case <-time.After(patience):
		p.t.Fatal("no answer to a SUBSCRIBE")
	}
}

func (p *watcher) named() command.Subscription {
	return command.Subscription{Subscriber: aor(p.name), Dialog: sipmsg.DialogID{CallID: p.callID, LocalTag: "phone", RemoteTag: "baton"}}
}

func (p *watcher) take() *notify {
	p.t.Helper()
	select {
	case n := <-p.notifies:
		return n
	case <-time.After(patience):
		p.t.Fatal("no NOTIFY came")
		return nil
	}
}

func (p *watcher) next() *notify {
	p.t.Helper()
	n := p.take()
	n.answer(200)
	return n
}

// hold wants this NOTIFY next, and leaves it unanswered.
func (p *watcher) hold(want string) *notify {
	p.t.Helper()
	n := p.take()
	if n.String() != want {
		p.t.Fatalf("got NOTIFY %q\n       want %q", n, want)
	}
	return n
}

func (p *watcher) expect(want string) *notify {
	p.t.Helper()
	n := p.hold(want)
	n.answer(200)
	return n
}
