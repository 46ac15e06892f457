package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

// trial is one transfer or call, with phones of its own.
type trial struct {
	step
	number  int64
	cluster *cluster.Cluster
	options [4]cluster.PhoneOptions
	phones  [4]*cluster.Phone
	watch   *auto.Watch
	// first is alice's side of the first call, and leg its id.
	first *auto.Call
	leg   string

	// held is closed when the trial waits at its step, and done when its user has done everything.
	held     <-chan struct{}
	arrived  chan struct{}
	released chan struct{}
	release  func()
	done     chan struct{}

	// These are set when done is closed. told is the result that alice's phone got, and
	// refused says that the API started no transfer. mishap is what the user could not do.
	told    int
	refused bool
	mishap  error
}

var trials atomic.Int64

// newTrial spreads the phones over the edges, and puts some behind NAT.
func newTrial(c *cluster.Cluster, s step, random *rand.Rand) *trial {
	t := &trial{step: s, number: trials.Add(1), cluster: c, arrived: make(chan struct{}), released: make(chan struct{}), done: make(chan struct{})}
	for r, name := range roleNames {
		t.options[r] = cluster.PhoneOptions{Name: fmt.Sprint(name, t.number), Home: random.IntN(2), NAT: random.IntN(2) == 0}
	}
	if s.busy {
		t.options[carol].Refuse = 486
	}
	t.release = sync.OnceFunc(func() {
		close(t.released)
		t.phones[s.who].Release()
	})
	return t
}

func (t *trial) String() string { return fmt.Sprintf("trial %d (%v)", t.number, t.step) }

// prepare registers the phones and, for a transfer, sets the first call up.
func (t *trial) prepare(ctx context.Context) (err error) {
	for r, o := range t.options {
		if t.phones[r], err = t.cluster.Phone(ctx, o); err != nil {
			return err
		}
	}
	// The watch is also the proof that NATS works, and so that the other edge has the bindings.
	if err := cluster.Retry(ctx, func(context.Context) error {
		t.watch, err = t.phones[watcher].Watch(ctx, t.phones[bob].AOR())
		return err
	}); err != nil {
		return err
	}
	if t.kind == plain {
		return nil
	}
	if err := t.connect(ctx); err != nil {
		return err
	}
	if t.kind == blind {
		return t.first.Hold(ctx)
	}
	t.leg, err = legOf(ctx, t.cluster, t.first)
	return err
}

func (t *trial) connect(ctx context.Context) (err error) {
	if _, err = t.phones[bob].Call(ctx, t.phones[alice].AOR()); err == nil {
		t.first, err = t.phones[alice].Incoming(ctx)
	}
	if err != nil {
		return err
	}
	return cluster.Retry(ctx, func(context.Context) error {
		if waiting := t.phones[alice].Unacknowledged(); len(waiting) > 0 {
			return waiting[0]
		}
		return nil
	})
}

// legOf returns the id of a phone's side of a call.
func legOf(ctx context.Context, c *cluster.Cluster, call *auto.Call) (leg string, err error) {
	s := call.State()
	err = cluster.Retry(ctx, func(ctx context.Context) error {
		var page struct{ Calls []schemas.Call }
		if err := c.API(ctx, http.MethodGet, "/v1/calls?call_id="+url.QueryEscape(s.CallID), nil, &page); err != nil {
			return err
		}
		for _, record := range page.Calls {
			for _, l := range record.Legs {
				if l.LocalTag == s.LocalTag && l.State == schemas.LegConfirmed {
					leg = l.ID
					return nil
				}
			}
		}
		return fmt.Errorf("the API has no answered leg in %s", s.CallID)
	})
	return leg, err
}

// start has the user begin, and reports whether the trial then came to wait at its step.
func (t *trial) start(ctx context.Context) bool {
	if t.held = t.arrived; t.match != nil {
		t.held = t.phones[t.who].Hold(t.match())
	}
	go func() {
		defer close(t.done)
		t.mishap = t.act(ctx)
	}()
	if t.name == "" {
		return false
	}
	// A message that is held for much longer would time out, whatever Baton did.
	select {
	case <-t.held:
		return true
	case <-time.After(12 * time.Second):
		return false
	}
}

func (t *trial) hesitate(at string) {
	if t.match == nil && t.name == at {
		close(t.arrived)
		<-t.released
	}
}

func (t *trial) act(ctx context.Context) (err error) {
	target := t.phones[carol].AOR()
	switch t.kind {
	case plain:
		if err := t.connect(ctx); err != nil {
			return err
		}
		return errors.Join(t.first.Hold(ctx), t.first.Retrieve(ctx))
	case blind:
		if t.told, err = t.first.Refer(target).Wait(ctx); err == nil && t.told/100 != 2 {
			err = t.first.Retrieve(ctx)
		}
		return err
	}
	request := schemas.TransferRequest{Leg: t.leg, To: target, Kind: schemas.Blind, Method: schemas.MethodSplice}
	if t.kind == consult {
		request.Kind, request.Method = schemas.Consult, schemas.MethodAuto
	}
	t.hesitate(beforeAsking)
	var record schemas.Transfer
	if err = t.cluster.API(ctx, http.MethodPost, "/v1/transfers", request, &record); err != nil {
		t.refused = bus.Code(err) < 500
		return err
	}
	path := "/v1/transfers/" + record.ID
	for t.kind == consult && record.State == schemas.TransferRunning && bus.Sleep(ctx, 200*time.Millisecond) {
		if err := t.cluster.API(ctx, http.MethodGet, path, nil, &record); err != nil && !bus.NotFound(err) {
			return err
		}
	}
	if record.State != schemas.TransferConsulting {
		return nil
	}
	t.hesitate(consulting)
	// A repeat of the request may find that the first one has worked.
	if err = t.cluster.API(ctx, http.MethodPost, path+"/complete", struct{}{}, &record); bus.Code(err) == http.StatusConflict {
		return nil
	}
	return err
}

func (t *trial) finished() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// live returns a phone's calls that have not ended.
func (t *trial) live(r role) []*auto.Call {
	return slices.DeleteFunc(t.phones[r].History(), func(c *auto.Call) bool { return c.Report().EndedBy != "" })
}

func (t *trial) talks(a, b role) bool { return t.phones[a].TalksTo(t.phones[b].Phone) }

// part shows that the call that bob has ended up in really works: he holds and
// retrieves it, and one side hangs up.
func (t *trial) part(ctx context.Context) error {
	leaver, other := bob, alice
	if t.talks(bob, carol) {
		other = carol
	}
	if t.number%2 == 0 {
		leaver, other = other, leaver
	}
	stays, leaves := t.live(other), t.live(leaver)
	if len(stays) != 1 || len(leaves) != 1 {
		return errors.New("the call ended by itself")
	}
	return errors.Join(stays[0].Hold(ctx), stays[0].Retrieve(ctx), leaves[0].HangUp(ctx))
}

func (t *trial) close() {
	for _, p := range t.phones {
		if p != nil {
			p.Close()
		}
	}
}

// story returns what the phones sent and got, for the report of a violation.
func (t *trial) story() string {
	var all []scripted.Entry
	var b strings.Builder
	for r, p := range t.phones {
		all = append(all, p.Log()...)
		fmt.Fprintf(&b, "%s: edge-%d, NAT %v\n", p.Name(), t.options[r].Home+1, t.options[r].NAT)
	}
	slices.SortStableFunc(all, func(a, b scripted.Entry) int { return a.Time.Compare(b.Time) })
	for _, e := range all {
		arrow := "<="
		if e.Sent {
			arrow = "=>"
		}
		fmt.Fprintf(&b, "%s %-11s %s %s\n", e.Time.UTC().Format("15:04:05.000"), e.Phone, arrow, summary(e.Raw))
	}
	return b.String()
}
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// each runs fn for all the trials at once.
func each(all []*trial, fn func(*trial)) {
	var running sync.WaitGroup
	for _, t := range all {
		running.Go(func() { fn(t) })
	}
	running.Wait()
}
