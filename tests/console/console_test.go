//go:build interop

package console_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestCallsAreFoundAndReadByKeyboard(t *testing.T) {
	d := sitDown(t, stack.Options{Without: []string{service.Transfers}})
	d.visit("/")
	d.sees("#calls", "No calls yet")
	d.photograph("empty")

	const markup = "<img src=x onerror=alert(1)>"
	alice, bob := d.phone("alice", auto.Behaviour{}), d.phone("bob", auto.Behaviour{})
	bob.Drop(1)
	call := d.call(alice, bob, wire.Header{Name: "Subject", Value: markup})
	d.sees("#calls", "alice → bob.*answered")
	for range 26 {
		d.check(d.call(bob, alice).HangUp(peers.Context(t)))
	}
	d.sees("#calls tbody tr", "alice → bob.*answered") // the oldest, but live
	d.click("#calls button", "Older")
	d.holds(`document.querySelectorAll('#calls tbody tr').length === 2`)

	d.search("nobody")
	d.sees("#calls", "No calls match")
	d.visit("/")
	d.sees("#calls", "Older")
	d.search(call.State().CallID)
	d.holds(`document.querySelectorAll('#calls tbody tr').length === 1`)
	d.press(kb.ArrowDown + kb.Enter)
	d.sees("#summary", `^The call from alice to bob has been up for \d+ s\.$`)
	d.sees(".repeats", `×\d`)

	d.press("j")
	d.sees("#raw", `^INVITE sip:bob@example.com.*Subject: <img src=x onerror=alert\(1\)>`)
	d.sees("#state", "ringing.*alice.*trying")
	d.photograph("call")
	d.press(kb.End)
	d.sees("#state", "answered.*alice with bob.*confirmed")
	d.press(kb.Escape)
	d.check(call.HangUp(peers.Context(t)))
	d.sees("#summary", "was hung up by alice")
	d.sees(".ladder", "BYE")
	d.downloads("#pcap", "BYE sip:bob")

	_, err := alice.Start("INVITE", "sip:%3Cimg%20src=x%3E@example.com", scripted.Options{})
	d.check(err)
	d.visit("/?result=rejected")
	d.click("a.whole", "<img src=x>")
	d.sees("#summary", "to <img src=x> was rejected")
	d.holds(`document.querySelector('main img') === null`)
	d.holds(`performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))`)

	d.NATSLink.Cut()
	d.sees("#trouble", "out of date.*NATS")
	d.photograph("outage")
	d.NATSLink.Restore()
	d.sees("#link", "Live")
	d.visit("/transfers/t00000000000000000000")
	d.sees("main", "There is no such transfer")
}

// stick has alice transfer bob, who calls carol and then never says how that goes.
func (d *desk) stick() (alice, bob *auto.Phone) {
	alice, bob = d.phone("alice", auto.Behaviour{}), d.phone("bob", auto.Behaviour{Refer: auto.FollowSilently})
	d.call(alice, bob).Refer(d.phone("carol", auto.Behaviour{OnDemand: true}).AOR())
	return alice, bob
}

const quickToStick = "transfers: {stuck: 2s, ring: 3m}\n"

func TestAStuckTransferIsFoundUnderstoodAndCancelled(t *testing.T) {
	d := sitDown(t, stack.Options{Config: quickToStick})
	d.visit("/")
	alice, bob := d.stick()
	agent, customer := d.phone("2001", auto.Behaviour{}), d.phone("+15550100", auto.Behaviour{})
	for _, target := range []*auto.Phone{d.phone("billing", auto.Behaviour{Refuse: 486}), d.phone("sales", auto.Behaviour{})} {
		_, err := d.call(agent, customer).Refer(target.AOR()).Wait(peers.Context(t))
		d.check(err)
	}
	d.sees("#transfers tbody", "^bob → carol.*stuck.*sales.*succeeded.*billing.*failed 486")
	d.photograph("list")
	d.fitsAPhone("list-narrow")

	d.click("a.whole", "carol")
	d.sees("#summary", `^Waiting \d+ s for bob.*; carol has been ringing since \d\d:\d\d:\d\d\.$`)
	d.sees(".columns", "alice.*transferor.*Baton.*bob.*transferee.*carol.*target")
	d.sees(".attempts", "REFER.*sip:carol@example.com.*running")
	d.sees(".deed", ".")
	d.holds(`document.querySelector('#workflow').href.includes('/workflows/')`)
	d.sees(".ladder", "Stuck waiting")
	d.click(".row:has(.injected .note)", "to carol")
	d.sees("#raw", "Refer-To: <sip:carol@example.com")
	d.sees("#state:not([aria-busy])", "alice with bob")
	d.photograph("stuck")
	d.fitsAPhone("stuck-narrow")
	d.click("#theme", "Dark")
	d.holds(`getComputedStyle(document.body).backgroundColor === 'rgb(15, 18, 24)'`)
	d.photograph("stuck-dark")

	d.click("#cancel", "")
	d.sees("#summary", "was cancelled at .*; bob is back on the line with alice")
	d.holds(`document.querySelector('#cancel') === null`)
	if !bob.TalksTo(alice) {
		t.Error("the console says that bob is back with alice, and the phones disagree")
	}
	d.photograph("cancelled")
}

func TestATokensScopeDecidesWhatIsOffered(t *testing.T) {
	d := sitDown(t, stack.Options{Config: quickToStick + fmt.Sprintf(
		"http:\n  tokens:\n    - {name: viewer, sha256: '%x', scopes: [read]}\n    - {name: ops, sha256: '%x', scopes: [control]}\n",
		sha256.Sum256([]byte("look")), sha256.Sum256([]byte("touch")))})
	_, bob := d.stick()
	signIn := func(token string) {
		d.holds(`document.activeElement.id === 'token'`)
		d.press(token + kb.Enter)
	}
	d.visit("/")
	signIn("guess")
	d.sees(".signin", "does not know that token")
	d.photograph("sign-in")
	signIn("look")
	d.sees("#transfers", "stuck")
	d.click("a.whole", "carol")
	d.sees(".controls", "^Your token can only read")
	d.downloads("#pcap", "REFER sip:")

	d.click("#who button", "Sign out")
	signIn("touch")
	bob.Behave(auto.Behaviour{})
	dave := d.phone("dave", auto.Behaviour{})
	d.sees("#retry", "Retry")
	d.do(chromedp.SendKeys("#target", "dave"+kb.Enter))
	d.sees("#summary", "bob was transferred to dave")
	if !bob.TalksTo(dave) {
		t.Error("the console says that bob is with dave, and the phones disagree")
	}
}

func TestAConsultationIsSwappedAndCompleted(t *testing.T) {
	d := sitDown(t, stack.Options{})
	alice, bob, carol := d.phone("alice", auto.Behaviour{}), d.phone("bob", auto.Behaviour{}), d.phone("carol", auto.Behaviour{})
	d.call(alice, bob)
	d.visit("/")
	d.click("a.whole", "bob")
	d.sees("#state", "alice with bob")
	d.holds(`(fetch('/v1/transfers', {method: 'POST', body: JSON.stringify({
		leg: document.querySelector('#state code').textContent, kind: 'consult', to: 'sip:carol@example.com'})}), true)`)
	d.click("a", "Open its transfer")
	d.sees(".about", "consulting")
	d.sees("#state", "alice with carol.*bob is parked")
	d.photograph("consulting")
	talks := func(a, b *auto.Phone) {
		peers.Eventually(t, func() error {
			if !a.TalksTo(b) {
				return fmt.Errorf("%s is not talking to %s", a.Name(), b.Name())
			}
			return nil
		})
	}
	talks(alice, carol)
	d.click("#swap", "")
	talks(alice, bob)
	d.click("#complete:enabled", "")
	d.sees("#summary", "bob was transferred to carol")
	talks(bob, carol)
	d.photograph("succeeded")
}

// search uses the shortcut. Unlike a keyboard, chromedp types the slash even when the page has taken the key.
func (d *desk) search(text string) { d.t.Helper(); d.press("/" + kb.Backspace + text) }
