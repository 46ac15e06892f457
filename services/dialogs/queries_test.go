package dialogs

import (
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/dialog/dialogtest"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

func TestACallFromStartToEnd(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	c := w.log.Call(`odd"%id@example.com`)
	invite := c.Invite(1, dialogtest.SDP())[0].Tagged("b")
	first := w.publish()
	invite.Respond(180)
	invite.Respond(200, dialogtest.SDP())
	invite.Ack()
	entries := w.log.Take()
	answered := w.append(slices.Concat(entries, entries))

	call := must(w.query.Call(w.ctx, c.ID))
	if call.State != schemas.CallAnswered || len(call.Legs) != 2 || call.CallID != c.CallID {
		t.Fatalf("a look-up did not see what the log held: %+v", call)
	}
	for _, req := range []query.GroupRequest{{CallID: c.CallID, Fresh: true}, {ID: c.ID}, {ID: call.Legs[1].ID}} {
		if g, err := w.query.Group(w.ctx, req); err != nil || g.Call(c.ID) == nil {
			t.Errorf("Group(%+v) = %v, %v", req, g, err)
		}
	}
	c.HangUp(dialogtest.Bob)
	c.Wait(time.Minute)
	w.publish()
	w.expectEvents(plainCall, c.ID)

	if _, err := w.query.Group(w.ctx, query.GroupRequest{CallID: c.CallID, Fresh: true}); !bus.NotFound(err) {
		t.Errorf("an ended call stayed in memory: %v", err)
	}
	if call = must(w.query.Call(w.ctx, c.ID)); call.End == nil || call.End.By != "sip:bob@example.com" {
		t.Errorf("the ended call is %+v", call)
	}
	if logged := must(w.query.Entries(w.ctx, c.ID)); len(logged) != 13 || !strings.HasPrefix(string(logged[0].Data), "INVITE ") {
		t.Errorf("got %d entries, want 13 that start with the INVITE", len(logged))
	}
	for sequence, want := range map[uint64]schemas.CallState{first: schemas.CallRinging, answered: schemas.CallAnswered, math.MaxUint64: schemas.CallEnded} {
		if past, err := w.query.CallAt(w.ctx, c.ID, sequence); err != nil || past.State != want {
			t.Errorf("at %d the call was %q, %v; want %q", sequence, past.State, err, want)
		}
	}
	_, before := w.query.CallAt(w.ctx, c.ID, 0)
	_, unknown := w.query.Call(w.ctx, ident.Call("another", "a", 1))
	_, nonsense := w.query.Entries(w.ctx, "*.>")
	_, wrongKind := w.query.Transfer(w.ctx, c.ID)
	for i, err := range []error{before, unknown, nonsense, wrongKind} {
		if !bus.NotFound(err) {
			t.Errorf("look-up %d gave %v, want not found", i, err)
		}
	}
	if ended, repeats := p.metric("baton_calls_ended_total", "hangup"), p.metric("baton_projector_duplicates_total", ""); ended != 1 || repeats != 6 {
		t.Errorf("metrics count %v ended calls and %v repeats, want 1 and 6", ended, repeats)
	}
}

// list pages through the calls that match.
func (w *world) list(filter query.CallFilter) (ids []string) {
	for {
		page := must(w.query.Calls(w.ctx, filter))
		for _, call := range page.Calls {
			ids = append(ids, call.ID)
		}
		if filter.Next = page.Next; page.Next == "" {
			return ids
		}
	}
}

func TestListsMergeLiveAndEndedCalls(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.start("one", t.TempDir())
	old := w.calls("old", 60)
	between := w.log.Now
	live, ended := w.calls("Live", 40), w.calls("ended", 20)
	hangUp(old)
	hangUp(ended)
	w.publish()
	w.expectEvents(plainCall, idsOf(ended)...)

	all := slices.Concat(old, live, ended)
	for name, test := range map[string]struct {
		filter query.CallFilter
		want   []*dialogtest.Call
	}{
		"all":         {query.CallFilter{}, all},
		"small pages": {query.CallFilter{Page: query.Page{Limit: 7}}, all},
		"live":        {query.CallFilter{State: "live"}, live},
		"answered":    {query.CallFilter{State: "answered"}, live},
		"ringing":     {query.CallFilter{State: "ringing"}, nil},
		"ended":       {query.CallFilter{State: "ended"}, slices.Concat(old, ended)},
		"reason":      {query.CallFilter{Reason: schemas.EndHangUp, Since: between}, ended},
		"until":       {query.CallFilter{Until: between}, old},
		"no time":     {query.CallFilter{Since: between, Until: between.Add(-time.Hour)}, nil},
		"Call-ID":     {query.CallFilter{CallID: old[3].CallID}, old[3:4]},
		"text":        {query.CallFilter{Text: "lIVE-"}, live},
		"id":          {query.CallFilter{Text: old[5].ID[3:]}, old[5:6]},
		"user":        {query.CallFilter{Party: "bob"}, all},
		"address":     {query.CallFilter{Party: "sip:alice@EXAMPLE.com;transport=tcp"}, all},
		"part a user": {query.CallFilter{Party: "bo"}, nil},
	} {
		want := idsOf(test.want)
		slices.Reverse(want)
		if got := w.list(test.filter); !slices.Equal(got, want) {
			t.Errorf("%s: got %d calls, want %d, the newest first:\n%v\n%v", name, len(got), len(want), got, want)
		}
	}
	if _, err := w.query.Calls(w.ctx, query.CallFilter{Page: query.Page{Next: "nonsense"}}); bus.Code(err) != http.StatusBadRequest {
		t.Errorf("a bad cursor gave %v", err)
	}
	if status := must(w.query.Status(w.ctx)); status.LiveCalls != len(live) {
		t.Errorf("status counts %d live calls, want %d", status.LiveCalls, len(live))
	}
}

func TestEntriesBeyondOneReply(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.start("one", t.TempDir())
	c := w.log.Call("large").Connect()
	for range 30 {
		c.Request(dialogtest.Alice, "INFO", dialogtest.SDP("a=x:"+strings.Repeat("x", 40_000)))
	}
	want := len(w.log.Entries)
	w.publish()
	must(w.query.Group(w.ctx, query.GroupRequest{CallID: c.CallID, Fresh: true}))
	if got := len(must(w.query.Entries(w.ctx, c.ID))); got != want {
		t.Errorf("got %d entries, want %d", got, want)
	}
}

func TestATransferSticksByTheClockAndEnds(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := w.start("one", t.TempDir())
	notices := must(w.nc.SubscribeSync(query.NoticeSubject))
	c := w.log.Call("transferred").Connect()
	record := schemas.Transfer{
		ID: ident.Transfer(c.CallID, "key"), State: schemas.TransferRunning, Origin: schemas.FromAPI, Leg: ident.Leg(c.ID),
		Target: "sip:carol@example.com", Calls: []string{c.ID}, StartedAt: c.Now, Waiting: &schemas.Waiting{For: "bob", Since: c.Now},
	}
	stuckAt := time.Now().Add(200 * time.Millisecond)
	c.Keyed(siplog.Step, c.CallID, "1", dialog.Step{N: 1, Record: record, StuckAt: stuckAt, Deadline: stuckAt.Add(time.Hour)})
	before := w.publish()
	w.expectEvents("started stuck", record.ID)

	var notice query.Notice
	if err := json.Unmarshal(must(notices.NextMsgWithContext(w.ctx)).Data, &notice); err != nil || !slices.Equal(notice.Transfers, []string{record.ID}) {
		t.Errorf("the notice is %+v, %v", notice, err)
	}
	if ticks := must(w.js.Stream(w.ctx, schemas.StreamSIP)).CachedInfo().State.LastSeq - before; ticks > 2 {
		t.Errorf("one timer took %d ticks", ticks)
	}
	status, stuck := must(w.query.Status(w.ctx)), must(w.query.Transfers(w.ctx, query.TransferFilter{Stuck: new(true)}))
	if status.StuckTransfers != 1 || !status.OldestWait.Equal(c.Now) || len(stuck.Transfers) != 1 || p.metric("baton_transfers_stuck", "") != 1 {
		t.Errorf("it does not show as stuck: %+v, %+v", status.Counts, stuck)
	}
	if watched := must(w.query.Watched(w.ctx, ident.Partition(c.CallID))); len(watched) != 1 || watched[0].Step != 1 {
		t.Errorf("watched: %+v", watched)
	}

	record.State = schemas.TransferCancelled
	c.Keyed(siplog.Step, c.CallID, "2", dialog.Step{N: 2, Record: record})
	c.HangUp(dialogtest.Alice)
	c.Wait(time.Minute)
	w.publish()
	w.expectEvents("started stuck cancelled", record.ID)
	got, err := w.query.Transfer(w.ctx, record.ID)
	listed, listErr := w.query.Transfers(w.ctx, query.TransferFilter{Call: c.ID, Party: "carol", State: "cancelled"})
	entries, entriesErr := w.query.Entries(w.ctx, record.ID)
	if err := errors.Join(err, listErr, entriesErr); err != nil || got.State != record.State || len(listed.Transfers) != 1 || len(entries) != 15 {
		t.Errorf("once ended it is %q, is listed %d times and has %d entries: %v", got.State, len(listed.Transfers), len(entries), err)
	}
}
