//go:build interop

package console_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// desk is a Baton with a browser in front of it.
type desk struct {
	*stack.Stack
	t   *testing.T
	tab context.Context
}

func sitDown(t *testing.T, o stack.Options) *desk {
	o.Config += "domains: [example.com]\n"
	d := &desk{Stack: stack.Start(t, o), t: t}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.WSURLReadTimeout(stack.Patience))...)
	t.Cleanup(cancel)
	d.tab, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	d.check(chromedp.Do(d.tab, chromedp.EmulateViewport(1360, 920)))
	t.Cleanup(func() {
		if t.Failed() {
			d.photograph(t.Name())
		}
	})
	return d
}

func (d *desk) check(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d *desk) do(steps ...chromedp.Action[chromedp.Void]) {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.tab, stack.Patience)
	defer cancel()
	d.check(chromedp.Do(ctx, steps...))
}

func (d *desk) visit(path string) { d.t.Helper(); d.do(chromedp.Navigate(d.HTTP + path)) }

// click finds its element anew on each try, since the page redraws as it pleases.
func (d *desk) click(selector, text string) {
	d.t.Helper()
	d.holds(fmt.Sprintf(`(el => (el?.click(), Boolean(el)))([...document.querySelectorAll(%q)].find(el => el.textContent.includes(%q)))`, selector, text))
}

func (d *desk) press(keys string) { d.t.Helper(); d.do(chromedp.KeyEvent(keys)) }

// holds waits until an expression is true in the page.
func (d *desk) holds(expression string) {
	d.t.Helper()
	peers.Eventually(d.t, func() error {
		if ok, err := chromedp.Run(d.tab, chromedp.Evaluate[bool](expression)); !ok {
			return fmt.Errorf("%s is not true (%w)", expression, err)
		}
		return nil
	})
}

// sees waits until the visible text of the first element that a selector finds matches a pattern.
func (d *desk) sees(selector, pattern string) {
	d.t.Helper()
	want := regexp.MustCompile("(?s)" + pattern)
	peers.Eventually(d.t, func() error {
		text, err := chromedp.Run(d.tab, chromedp.Evaluate[string](fmt.Sprintf(
			`(el => el?.checkVisibility() ? el.innerText : '(not shown)')(document.querySelector(%q))`, selector)))
		if !want.MatchString(text) {
			return fmt.Errorf("%s reads %q, want %s (%w)", selector, text, pattern, err)
		}
		return nil
	})
}

func (d *desk) photograph(name string) {
	d.t.Helper()
	if dir := os.Getenv("BATON_SCREENSHOTS"); dir != "" {
		image, err := chromedp.Run(d.tab, chromedp.CaptureScreenshot())
		d.check(err)
		d.check(os.WriteFile(filepath.Join(dir, name+".png"), image, 0o600))
	}
}

// downloads clicks a button, and waits for a capture that holds some text.
func (d *desk) downloads(selector, text string) {
	d.t.Helper()
	dir := d.t.TempDir()
	_, err := chromedp.CallBrowser(d.tab, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir})
	d.check(err)
	d.click(selector, "")
	peers.Eventually(d.t, func() error {
		files, _ := filepath.Glob(filepath.Join(dir, "*.pcap"))
		if len(files) != 1 {
			return fmt.Errorf("%d captures were saved", len(files))
		}
		if capture, err := os.ReadFile(files[0]); !bytes.Contains(capture, []byte(text)) {
			return fmt.Errorf("the capture lacks %q (%w)", text, err)
		}
		return nil
	})
}

// fitsAPhone checks that the page needs no sideways scrolling on a narrow screen.
func (d *desk) fitsAPhone(name string) {
	d.t.Helper()
	d.do(chromedp.EmulateViewport(390, 844))
	d.holds(`innerWidth === 390 && document.documentElement.scrollWidth <= innerWidth`)
	d.photograph(name)
	d.do(chromedp.EmulateViewport(1360, 920))
}

func (d *desk) phone(name string, behaviour auto.Behaviour) *auto.Phone {
	return peers.StartPhone(d.t, auto.Config{Config: scripted.Config{Name: name, Server: d.SIP, Domain: "example.com"}, Behaviour: behaviour})
}

func (d *desk) call(from, to *auto.Phone, headers ...wire.Header) *auto.Call {
	d.t.Helper()
	call, err := from.Call(peers.Context(d.t), to.AOR(), headers...)
	d.check(err)
	return call
}
