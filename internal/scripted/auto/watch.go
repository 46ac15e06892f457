package auto

import (
	"context"
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Watch is a subscription to the dialog package (RFC 4235), which refreshes itself.
type Watch struct {
	phone   *Phone
	dialog  *scripted.Dialog
	dialogs map[string]Watched
	view    View
	first   chan int
}

// Watched is one dialog element.
type Watched struct {
	ID        string `xml:"id,attr"`
	CallID    string `xml:"call-id,attr"`
	LocalTag  string `xml:"local-tag,attr"`
	RemoteTag string `xml:"remote-tag,attr"`
	Direction string `xml:"direction,attr"`
	State     string `xml:"state"`
	Remote    string `xml:"remote>identity"`
}

// View is what a watcher believes.
type View struct {
	// Dialogs holds those that are not terminated, by id.
	Dialogs           []Watched
	Version, Notifies int
	Terminated        bool
	// Faults lists unreadable documents, gaps in the versions and refused refreshes.
	Faults []string
}

var subscribeOptions = scripted.Options{Headers: []wire.Header{
	{Name: "Event", Value: "dialog"}, {Name: "Accept", Value: "application/dialog-info+xml"}, {Name: "Expires", Value: "600"},
}}

// Watch subscribes to the dialogs of uri, and waits for the first NOTIFY.
func (p *Phone) Watch(ctx context.Context, uri string) (*Watch, error) {
	w := &Watch{phone: p, dialogs: map[string]Watched{}, first: make(chan int, 2)}
	p.mu.Lock()
	tx, _ := p.Start("SUBSCRIBE", uri, subscribeOptions) // a failed send ends as a 408
	w.dialog = tx.Dialog()
	p.watches[w.dialog], p.responses[tx] = w, w.onResponse
	p.mu.Unlock()
	return w, succeed(ctx, p.Name()+"'s SUBSCRIBE", w.first)
}

// View returns what the NOTIFYs so far add up to.
func (w *Watch) View() View {
	return locked(w.phone, func() View {
		v := w.view
		v.Faults = slices.Clone(v.Faults)
		v.Dialogs = slices.SortedFunc(maps.Values(w.dialogs), func(a, b Watched) int { return strings.Compare(a.ID, b.ID) })
		return v
	})
}

func (w *Watch) onResponse(r *scripted.Received) {
	p := w.phone
	if r.Status < 200 {
		return
	}
	delete(p.responses, r.Tx)
	if r.Status >= 300 {
		w.fault("SUBSCRIBE got %d", r.Status)
		w.view.Terminated = true
		w.first <- r.Status // at most once, as is the first NOTIFY
		return
	}
	seconds, _ := strconv.Atoi(r.Get("Expires")) // without one, refresh soon
	p.after(time.Duration(max(seconds, 2))*time.Second/2, func() {
		if !w.view.Terminated {
			tx, _ := w.dialog.Send("SUBSCRIBE", subscribeOptions) // a failed send ends as a 408
			p.responses[tx] = w.onResponse
		}
	})
}

func (w *Watch) fault(format string, args ...any) {
	w.view.Faults = append(w.view.Faults, fmt.Sprintf(format, args...))
}

func (w *Watch) onNotify(r *scripted.Received) {
	respond(r.Tx, 200)
	w.view.Terminated = strings.EqualFold(wire.Bare(r.Get("Subscription-State")), "terminated")
	w.view.Notifies++
	if r.Body != "" {
		w.apply(r.Body)
	}
	if w.view.Notifies == 1 {
		w.first <- 200
	}
}

// apply follows RFC 4235 section 4.3.
func (w *Watch) apply(body string) {
	var document struct {
		Version int       `xml:"version,attr"`
		State   string    `xml:"state,attr"`
		Dialogs []Watched `xml:"dialog"`
	}
	if err := xml.Unmarshal([]byte(body), &document); err != nil {
		w.fault("bad document: %v", err)
		return
	}
	if w.view.Notifies > 1 && document.Version != w.view.Version+1 {
		w.fault("version %d follows %d", document.Version, w.view.Version)
		if document.Version <= w.view.Version {
			return
		}
	}
	if w.view.Version = document.Version; document.State == "full" {
		clear(w.dialogs)
	}
	for _, d := range document.Dialogs {
		if w.dialogs[d.ID] = d; d.State == "terminated" {
			delete(w.dialogs, d.ID)
		}
	}
}
