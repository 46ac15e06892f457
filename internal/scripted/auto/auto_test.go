package auto_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, cfg scripted.Config) (*auto.Phone, context.Context) {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	p, err := auto.Open(ctx, auto.Config{Config: cfg, Unregistered: true})
	must(t, err)
	t.Cleanup(p.Close)
	return p, ctx
}

func TestWatchAddsUpPartialStateAndSeesAGap(t *testing.T) {
	notify := func(d *scripted.Dialog, version int, state, id, dialogState string) *scripted.Tx {
		tx, _ := d.Send("NOTIFY", scripted.Options{Edit: func(m *wire.Message) { // a failed send fails the wait
			m.Add("Content-Type", "application/dialog-info+xml")
			m.Body = fmt.Sprintf(`<dialog-info version="%d" state=%q><dialog id=%q><state>%s</state></dialog></dialog-info>`, version, state, id, dialogState)
		}})
		return tx
	}
	subscribed := make(chan *scripted.Dialog, 1)
	notifier, err := scripted.Open(scripted.Config{Name: "notifier", Handle: func(r *scripted.Received) {
		if r.Initial && !r.Repeat && r.Tx.Respond(200, scripted.Options{}) == nil {
			notify(r.Dialog, 0, "full", "a", "confirmed")
			subscribed <- r.Dialog
		}
	}})
	must(t, err)
	defer notifier.Close()
	alice, ctx := open(t, scripted.Config{Name: "alice", Server: notifier.Addr()})
	notifier.Point(alice.Addr(), "")

	w, err := alice.Watch(ctx, notifier.Contact())
	must(t, err)
	d := <-subscribed
	_, err = notify(d, 1, "partial", "b", "early").Wait(ctx)
	must(t, err)
	if v := w.View(); len(v.Dialogs) != 2 || len(v.Faults) != 0 {
		t.Fatalf("%+v", v)
	}
	_, err = notify(d, 3, "partial", "a", "terminated").Wait(ctx)
	must(t, err)
	if v := w.View(); len(v.Dialogs) != 1 || v.Dialogs[0].State != "early" || len(v.Faults) != 1 {
		t.Fatalf("%+v", v)
	}
}

func TestBothSidesHoldAtOnce(t *testing.T) {
	bob, _ := open(t, scripted.Config{Name: "bob"})
	alice, ctx := open(t, scripted.Config{Name: "alice", Server: bob.Addr()})
	bob.Point(alice.Addr(), "")
	mine, err := alice.Call(ctx, bob.Contact())
	must(t, err)
	theirs, err := bob.Incoming(ctx)
	must(t, err)

	// What bob loses keeps one re-INVITE open while the other arrives.
	bob.Drop(2)
	held := make(chan error)
	go func() { held <- mine.Hold(ctx) }()
	must(t, theirs.Hold(ctx))
	must(t, <-held)
	if s := mine.State(); s.Sending() || s.Receiving() {
		t.Errorf("audio still flows: %+v", s.Local)
	}
	must(t, mine.Retrieve(ctx))
	must(t, theirs.Retrieve(ctx))
	if !mine.TalksTo(theirs) {
		t.Error("the call was not restored")
	}
}
