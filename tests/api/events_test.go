package api_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

type stream struct {
	t     *testing.T
	body  io.Closer
	lines *bufio.Reader
	// id is the last one seen.
	id string
}

func (b *baton) follow(query string) *stream {
	b.t.Helper()
	res := b.open(http.MethodGet, "/v1/events"+query, "") //nolint:bodyclose // open closes it when the test ends
	if res.StatusCode != http.StatusOK || res.Header.Get("Content-Type") != "text/event-stream" {
		b.t.Fatalf("/v1/events%s: %s, %s", query, res.Status, res.Header.Get("Content-Type"))
	}
	return &stream{t: b.t, body: res.Body, lines: bufio.NewReader(res.Body)}
}

// next decodes an event with the stock SDK. It returns nil at the end of the stream.
func (s *stream) next() *event.Event {
	s.t.Helper()
	for {
		line, err := s.lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return nil
		}
		check(s.t, err)
		switch field, value, _ := strings.Cut(strings.TrimSpace(line), ": "); field {
		case "id":
			s.id = value
		case "data":
			var e event.Event
			check(s.t, json.Unmarshal([]byte(value), &e))
			check(s.t, e.Validate())
			return &e
		}
	}
}

// until returns "type subject" for each event up to the first of a type, or with "" up to the end.
func (s *stream) until(last string) (seen []string) {
	s.t.Helper()
	for e := s.next(); e != nil; e = s.next() {
		if seen = append(seen, e.Type()+" "+e.Subject()); e.Type() == last {
			break
		}
	}
	return seen
}

func same(t *testing.T, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n got %q\nwant %q", what, got, want)
	}
}

func TestEventsAreFilteredAndResumed(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})
	same(t, "before any call", b.follow("?from=start&follow=false").until(""), nil)

	live := b.follow("")
	call, first := b.call(alice, bob)
	b.hangUp(call)
	ofFirst := live.until(schemas.TypeCallEnded)
	if ofFirst[0] != schemas.TypeCallStarted+" "+first.ID || !slices.Contains(ofFirst, schemas.TypeCallAnswered+" "+first.ID) {
		t.Fatalf("the first call's events are %q", ofFirst)
	}
	resume, between, late := live.id, time.Now().UTC().Format(time.RFC3339Nano), b.follow("")
	call, second := b.call(bob, alice)
	b.hangUp(call)
	ofSecond := live.until(schemas.TypeCallEnded)

	same(t, "from now", late.until(schemas.TypeCallEnded), ofSecond)
	same(t, "resumed", b.with("Last-Event-ID", resume).follow("?from=start").until(schemas.TypeCallEnded), ofSecond)
	for query, want := range map[string][]string{
		"from=start":                    slices.Concat(ofFirst, ofSecond),
		"from=" + between:               ofSecond,
		"from=start&call=" + first.ID:   ofFirst,
		"from=start&call=" + noCall:     nil,
		"from=1h&type=baton.transfer.*": nil,
		"from=1h&type=baton.call.end*":  {schemas.TypeCallEnded + " " + first.ID, schemas.TypeCallEnded + " " + second.ID},
		"from=1h&type=baton.call.s*,baton.call.started.v1&call=" + second.ID: {schemas.TypeCallStarted + " " + second.ID},
	} {
		same(t, query, b.follow("?follow=false&"+query).until(""), want)
	}
}

func TestAReaderThatStallsLosesNothingAndSlowsNobody(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	stalled, brisk := b.follow(""), b.follow("")
	js, err := jetstream.New(b.NATS())
	check(t, err)
	const count = 300 // of 40 KiB each: more than the sockets and the stream's buffer hold
	for i := range count {
		_, err := js.Publish(peers.Context(t), "baton.events.log.gap.0",
			fmt.Appendf(nil, `{"specversion":"1.0","id":"%d","source":"/test","type":%q,"data":%q}`, i, schemas.TypeLogGap, strings.Repeat("x", 40<<10)))
		check(t, err)
	}
	for _, s := range []*stream{brisk, stalled} {
		for i := range count {
			if e := s.next(); e == nil || e.ID() != strconv.Itoa(i) {
				t.Fatalf("event %d is missing", i)
			}
		}
	}
}

// This one runs alone: its consumers would take the time that the other tests' services need.
func TestStreamsAreBounded(t *testing.T) {
	b := start(t, noTransfers(""))
	var last *stream
	for range 256 {
		last = b.follow("")
	}
	b.get("/v1/events").refused(503, "256 event streams")
	b.get("/v1/calls").want(200)
	check(t, last.body.Close())
	peers.Eventually(t, func() error {
		if r := b.get("/v1/events?follow=false"); r.status != http.StatusOK {
			return fmt.Errorf("the closed stream's place is not free: %s", r.body)
		}
		return nil
	})
}

func TestAStreamOutlastsANATSOutage(t *testing.T) {
	t.Parallel()
	b := start(t, noTransfers(""))
	alice, bob := b.phone("alice", auto.Behaviour{}), b.phone("bob", auto.Behaviour{})
	events := b.follow("?type=baton.call.answered.v1&type=baton.call.ended.v1")
	call, record := b.call(alice, bob)
	b.NATSLink.Cut()
	check(t, call.HangUp(peers.Context(t)))
	b.NATSLink.Restore()
	same(t, "events", events.until(schemas.TypeCallEnded), []string{schemas.TypeCallAnswered + " " + record.ID, schemas.TypeCallEnded + " " + record.ID})
}
