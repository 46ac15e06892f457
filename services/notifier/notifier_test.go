package notifier_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/schemas"
)

const (
	early      = schemas.LegEarly
	confirmed  = schemas.LegConfirmed
	terminated = schemas.LegTerminated
	idle       = "1 active v0 full idle=terminated"
)

func begin(t *testing.T) (*world, *replica) {
	t.Parallel()
	w := newWorld(t)
	return w, w.start("a")
}

func TestChangesFoldBehindTheNotifyInFlight(t *testing.T) {
	w, _ := begin(t)
	slow, quick := w.watch("alice", "bob"), w.watch("carol", "dave")
	first := slow.hold(idle)
	quick.expect(idle)
	w.change("c1", leg("d1", "bob", early))
	w.change("c1", leg("d1", "bob", terminated))
	w.change("c2", leg("d2", "bob", early))
	w.change("c2", leg("d2", "bob", confirmed))
	w.change("c3", leg("d3", "dave", early))
	quick.expect("2 active v1 partial d3=early") // so the events before it have been read too
	first.answer(200)
	slow.expect("2 active v1 partial d2=confirmed d1=terminated/remote-bye")
	slow.subscribe(200, "Expires: 0")
	slow.expect("3 terminated;reason=timeout v2 full d2=confirmed")
	slow.subscribe(481)
}

func TestNoEventsAreReadWithoutWatchers(t *testing.T) {
	w, _ := begin(t)
	w.change("c1", leg("d1", "bob", confirmed))
	consumers := func() int {
		stream, err := w.js.Stream(t.Context(), schemas.StreamEvents)
		w.check(err)
		return stream.CachedInfo().State.Consumers
	}
	if n := consumers(); n != 0 {
		t.Fatalf("%d consumers with no watcher", n)
	}
	w.watch("alice", "bob").expect("1 active v0 full d1=confirmed")
	if consumers() == 0 {
		t.Fatal("no consumer with a watcher")
	}
}

func TestRefusals(t *testing.T) {
	w, _ := begin(t)
	for header, status := range map[string]int{
		"Expires: 1": 423, "Expires: soon": 400, "Accept: application/pidf+xml": 406, "Event: presence": 489,
		"Require: eventlist": 420, "Contact: <>": 400, `Event: dialog;id="a b"`: 400, "To: <sip:bob@example.com>;tag=unknown": 481,
	} {
		w.watcher("alice", "bob").subscribe(status, header)
	}
	w.configure(func(c *config.Config) { c.Limits.Subscriptions = 2 })
	first := w.watch("alice", "bob", "Accept: text/plain, application/*;q=0.5")
	first.expect(idle)
	w.watch("alice", "carol")
	w.watcher("alice", "dave").subscribe(403)
	w.watch("bob", "dave")

	first.subscribe(403, "Event: dialog;id=2")
	first.subscribe(500, "CSeq: 0 SUBSCRIBE")
	first.name = "bob" // somebody else, in the same dialog
	first.subscribe(481)
}

func TestExpiry(t *testing.T) {
	w, r := begin(t)
	w.configure(func(c *config.Config) { c.SIP.MinExpires = time.Second })
	p := w.watch("alice", "bob", "Expires: 1")
	for n := p.next(); n.Get("Subscription-State") != "terminated;reason=timeout"; n = p.next() {
		if n.String() != idle {
			t.Fatalf("got %q", n)
		}
	}
	w.await("the subscription to go", func() bool { return r.metric("baton_notifier_subscriptions") == 0 })
	p.subscribe(481)
}

func TestFailedNotifies(t *testing.T) {
	w, r := begin(t)
	for _, status := range []int{481, 408} {
		p := w.watch("alice", "bob")
		p.hold(idle).answer(status)
		w.await("the subscription to go", func() bool { return r.metric("baton_notifier_subscriptions") == 0 })
		p.subscribe(481)
	}
	p := w.watch("alice", "bob")
	p.hold(idle).answer(430) // the connection is gone, and comes back
	p.hold(idle).answer(500)
	lost := p.hold("2 active v1 full idle=terminated")
	p.subscribe(200, "Contact: <sip:192.0.2.3>")
	lost.answer(408)
	if n := p.expect("2 active v1 full idle=terminated"); n.URI != "sip:192.0.2.3" {
		t.Fatalf("sent again to %s", n.URI)
	}
	p.expect("3 active v2 full idle=terminated")
}

func TestRightsFollowTheConfiguration(t *testing.T) {
	w, _ := begin(t)
	grant := func(watches ...string) {
		w.configure(func(c *config.Config) {
			c.Users = []config.User{{Name: "alice", MD5: "00", Watches: watches}, {Name: "bob"}}
		})
	}
	grant()
	w.watcher("alice", "bob").subscribe(403, "Event: reg")
	p := w.watch("alice", "bob", "Event: dialog;call-id=other")
	p.expect(idle)
	w.change("c1", leg("d1", "bob", early))
	if n := p.expect("2 active v1 full busy-1=confirmed"); strings.Contains(string(n.Body), "call") {
		t.Fatalf("details without rights: %s", n.Body)
	}
	grant("b*")
	p.expect("3 active v2 full idle=terminated") // the filter counts now
	reg := w.watch("alice", "bob", "Event: reg")
	reg.expect("1 active v0 full")
	grant()
	p.expect("4 active v3 full busy-3=confirmed")
	reg.expect("2 terminated;reason=rejected reg")
	w.change("c1", leg("d1", "bob", terminated))
	p.expect("5 active v4 full busy-3=terminated")
}

func TestABindingThatLapsesIsReported(t *testing.T) {
	w, _ := begin(t)
	bucket, err := w.js.KeyValue(t.Context(), binding.Bucket.Bucket)
	w.check(err)
	register := func(lifetime time.Duration) {
		value, err := json.Marshal(binding.Record{User: "bob", AOR: aor("bob"), Bindings: []binding.Binding{
			{URI: "sip:bob@192.0.2.1", Updated: time.Now(), Expires: time.Now().Add(lifetime)},
		}})
		w.check(err)
		_, err = bucket.Put(t.Context(), binding.Key("bob"), value)
		w.check(err)
	}
	register(time.Hour)
	p := w.watch("alice", "bob", "Event: reg")
	p.expect("1 active v0 full")
	register(300 * time.Millisecond)
	if body := string(p.expect("2 active v1 full").Body); !strings.Contains(body, `state="terminated" event="expired"`) {
		t.Fatal(body)
	}
}

func TestRemoteControl(t *testing.T) {
	w, _ := begin(t)
	p := w.watch("alice", "bob", "Event: dialog;id=7")
	first := p.hold(idle)
	wants := func(status int) func(command.Result, error) {
		return func(result command.Result, err error) {
			t.Helper()
			if err != nil || result.Status != status {
				t.Fatalf("got %v, %v, want %d", result, err, status)
			}
		}
	}
	for _, status := range []int{100, 100, 200, 200, 180} {
		wants(200)(command.ReportInSubscription.Call(t.Context(), w.nc, command.SubscriptionReport{Subscription: p.named(), Referral: 2, Status: status}))
	}
	first.answer(200)
	p.hold("2 active refer;id=2 SIP/2.0 100 Trying").answer(481)
	p.expect("3 terminated;reason=noresource refer;id=2 SIP/2.0 200 OK")

	end := command.SubscriptionEnd{Subscription: p.named(), Event: "dialog"}
	wants(command.Gone)(command.EndSubscription.Call(t.Context(), w.nc, end))
	end.EventID, end.Subscriber = "7", aor("bob")
	wants(command.Gone)(command.EndSubscription.Call(t.Context(), w.nc, end))
	end.Subscriber = aor("alice")
	wants(200)(command.EndSubscription.Call(t.Context(), w.nc, end))
	if n := p.expect("4 terminated;reason=noresource v1 full idle=terminated"); n.Get("Event") != "dialog;id=7" {
		t.Fatal(n.Get("Event"))
	}
}

func TestALostEventLeavesNoLampStuck(t *testing.T) {
	w, _ := begin(t)
	w.change("c1", leg("d1", "bob", confirmed))
	p := w.watch("alice", "bob")
	p.expect("1 active v0 full d1=confirmed")
	w.changeUnseen("c1", leg("d1", "bob", terminated))
	_, err := w.js.Publish(t.Context(), "baton.events.call.ended.0", []byte("damaged"))
	w.check(err)
	p.expect("2 active v1 partial d1=terminated")
}

func TestSubscriptionsOutliveTheirBucket(t *testing.T) {
	w, r := begin(t)
	p := w.watch("alice", "bob")
	p.expect(idle)
	w.check(w.js.DeleteKeyValue(t.Context(), "BATON_SUBSCRIPTIONS"))
	w.check(r.NATS.ForceReconnect())
	w.change("c1", leg("d1", "bob", early))
	p.expect("2 active v1 partial d1=early")
	w.watch("carol", "bob").expect("1 active v0 full d1=early")
}

func TestKilledWithANotifyInFlight(t *testing.T) {
	w, r := begin(t)
	p := w.watch("alice", "bob")
	p.expect(idle)
	w.change("c1", leg("d1", "bob", early))
	p.hold("2 active v1 partial d1=early")
	r.kill()
	w.mu.Lock()
	clear(w.sends) // the edge died too
	w.mu.Unlock()
	w.change("c1", leg("d1", "bob", terminated))
	w.change("c2", leg("d2", "bob", confirmed))

	w.start("a")
	p.expect("2 active v1 partial d1=early")
	p.expect("3 active v2 partial d2=confirmed d1=terminated")
	p.subscribe(200)
	p.expect("4 active v3 full d2=confirmed")
}

func TestAnEdgeThatStopsAsItRespondsLosesNoSubscription(t *testing.T) {
	w, _ := begin(t)
	w.mu.Lock()
	w.responded = command.Gone // as the next edge says, which never had the offer
	w.mu.Unlock()
	p := w.watch("alice", "bob")
	p.expect(idle)
	w.change("c1", leg("d1", "bob", early))
	p.expect("2 active v1 partial d1=early")
}

func TestAPausedOwnerDoesNoHarm(t *testing.T) {
	w, a := begin(t)
	var watchers []*watcher
	for i := range 24 {
		watchers = append(watchers, w.watch(fmt.Sprint("w", i), "bob"))
	}
	all := func(want string) {
		t.Helper()
		for _, p := range watchers {
			p.expect(want)
		}
	}
	all(idle)
	b := w.start("b")
	shared := func() bool {
		atA, atB := a.metric("baton_notifier_subscriptions"), b.metric("baton_notifier_subscriptions")
		return atA > 0 && atB > 0 && int(atA+atB) == len(watchers)
	}
	w.await("the replicas to share the subscriptions", shared)

	a.frozen.Lock()
	w.change("c1", leg("d1", "bob", early))
	func() {
		defer a.frozen.Unlock()
		all("2 active v1 partial d1=early")
		w.change("c1", leg("d1", "bob", confirmed))
		all("3 active v2 partial d1=confirmed")
	}()
	w.await("the replicas to share them again", shared)
	for _, p := range watchers {
		p.subscribe(200)
	}
	all("4 active v3 full d1=confirmed")
}
