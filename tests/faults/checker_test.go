package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/eventlog"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

// The five guarantees.
const (
	nobodyStranded = 1 + iota
	trueResult
	rungOnce
	completeLog
	trueState
)

type violation struct {
	guarantee int
	text      string
}

func (v violation) String() string { return fmt.Sprintf("guarantee %d: %s", v.guarantee, v.text) }

type violations []violation

func (v *violations) add(guarantee int, format string, args ...any) {
	*v = append(*v, violation{guarantee, fmt.Sprintf(format, args...)})
}

// checker judges trials by what their phones saw and by the two public streams, and by nothing else.
type checker struct {
	cluster *cluster.Cluster
	// patience is how long things may take to come right.
	patience time.Duration

	mu      sync.Mutex
	readAt  time.Time
	readErr error
	// read is the last sequence read of each stream.
	read    map[string]uint64
	readers map[string]*reader
	// sent holds the bytes of every message that the log says was sent, and story a line for each entry.
	sent  map[string]bool
	story []logLine
	// sequences is the last sequence of each event subject, and broken lists the gaps.
	sequences map[string]uint64
	broken    violations
	transfers map[string]schemas.Transfer
	calls     map[string]schemas.Call
}

type logLine struct{ callID, text string }

func newChecker(c *cluster.Cluster) *checker {
	return &checker{
		cluster: c, patience: 75 * time.Second, read: map[string]uint64{}, readers: map[string]*reader{}, sent: map[string]bool{},
		sequences: map[string]uint64{}, transfers: map[string]schemas.Transfer{}, calls: map[string]schemas.Call{},
	}
}

// judge waits until a trial has come to rest, has its parties hang up, and returns what was wrong at either point.
func (k *checker) judge(ctx context.Context, t *trial) violations {
	if found := k.await(ctx, t, k.talking); len(found) > 0 {
		return found
	}
	parting, cancel := context.WithTimeout(ctx, k.patience)
	defer cancel()
	if err := t.part(parting); err != nil {
		return violations{{nobodyStranded, "the call does not work: " + err.Error()}}
	}
	return k.await(ctx, t, k.parted)
}

func (k *checker) await(ctx context.Context, t *trial, check func(*trial, *violations)) (found violations) {
	for deadline := time.Now().Add(k.patience); ; {
		k.mu.Lock()
		found = nil
		if err := k.catchUp(ctx); err != nil {
			found.add(completeLog, "the streams cannot be read: %v", err)
		}
		check(t, &found)
		k.checkRings(t, &found)
		k.checkLog(t, &found)
		k.checkWatcher(t, &found)
		k.mu.Unlock()
		if len(found) == 0 || time.Now().After(deadline) || !bus.Sleep(ctx, 200*time.Millisecond) {
			return found
		}
	}
}

// talking checks a trial whose transfer should be over.
func (k *checker) talking(t *trial, found *violations) {
	withAlice, withCarol := t.talks(bob, alice), t.talks(bob, carol)
	want := map[role]bool{bob: true, alice: withAlice, carol: withCarol}
	if !withAlice && !withCarol {
		found.add(nobodyStranded, "bob talks to nobody")
	}
	for _, r := range []role{alice, bob, carol} {
		if n := len(t.live(r)); n > 1 || (n == 1 && !want[r]) {
			found.add(nobodyStranded, "%s is left in a call with nobody", roleNames[r])
		}
	}
	if !t.finished() {
		found.add(trueResult, "alice is still waiting")
		return
	}
	if t.mishap != nil && !t.refused {
		found.add(nobodyStranded, "alice could not go on: %v", t.mishap)
	}
	records := k.transfersOf(t)
	if t.kind == blind && (t.told < 200 || (t.told < 300) != withCarol) {
		found.add(trueResult, "alice was told %d, and whether bob talks to carol is %v", t.told, withCarol)
	}
	if len(records) == 0 && (withCarol || (t.kind != plain && !t.refused && t.told < 300)) {
		found.add(trueResult, "the transfer has no record")
	}
	for _, r := range records {
		succeeded := r.State == schemas.TransferSucceeded
		switch {
		case !r.State.Ended():
			found.add(trueResult, "transfer %s is still %s", r.ID, r.State)
		case r.State == schemas.TransferUnknown, succeeded && !withCarol, !succeeded && !withAlice:
			found.add(trueResult, "transfer %s is %s (%s), and bob talks to alice: %v, to carol: %v", r.ID, r.State, r.Reason, withAlice, withCarol)
		}
	}
}

// parted checks a trial whose last call has been hung up.
func (k *checker) parted(t *trial, found *violations) {
	for _, r := range []role{alice, bob, carol} {
		if len(t.live(r)) > 0 {
			found.add(nobodyStranded, "%s is left alone after the other side has hung up", roleNames[r])
		}
	}
	for id, call := range k.calls {
		if call.State != schemas.CallEnded && t.has(call.CallID) {
			found.add(trueState, "by its events call %s is still %s", id, call.State)
		}
	}
}

func (t *trial) has(callID string) bool {
	for _, p := range t.phones {
		for _, call := range p.History() {
			if call.State().CallID == callID {
				return true
			}
		}
	}
	return false
}

func (k *checker) transfersOf(t *trial) (records []schemas.Transfer) {
	for _, r := range k.transfers {
		if r.Transferee == t.phones[bob].AOR() {
			records = append(records, r)
		}
	}
	return records
}

// outcome names how a trial's transfer ended.
func (k *checker) outcome(t *trial) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	records := k.transfersOf(t)
	switch {
	case t.kind == plain:
		return "call"
	case len(records) == 0:
		return "refused"
	case t.busy && records[0].Status == 486:
		return "busy"
	case records[0].Origin == schemas.FromRelay:
		return string(records[0].State) + " (relayed)"
	}
	return string(records[0].State)
}

func (k *checker) checkRings(t *trial, found *violations) {
	allowed := 0
	for _, r := range k.transfersOf(t) {
		if allowed += len(r.Attempts); r.Kind == schemas.Consult {
			allowed++
		}
	}
	if rung := t.phones[carol].Rung(); rung > allowed {
		found.add(rungOnce, "carol was rung %d times for %d attempts", rung, allowed)
	}
}

func (k *checker) checkLog(t *trial, found *violations) {
	for _, p := range t.phones {
		for _, e := range p.Log() {
			if !e.Sent && !k.sent[e.Raw] {
				found.add(completeLog, "%s got a message that is not in the log: %s", p.Name(), summary(e.Raw))
			}
		}
	}
}

func (k *checker) checkWatcher(t *trial, found *violations) {
	view := t.watch.View()
	var seen, real []string
	for _, d := range view.Dialogs {
		seen = append(seen, d.CallID+" "+d.State)
	}
	for _, call := range t.live(bob) {
		real = append(real, call.State().CallID+" confirmed")
	}
	slices.Sort(seen)
	if slices.Sort(real); !slices.Equal(seen, real) || view.Terminated || len(view.Faults) > 0 {
		found.add(trueState, "bob has %q, and his watcher sees %q (ended: %v, faults: %q)", real, seen, view.Terminated, view.Faults)
	}
}

// conclude makes the checks that are of the streams as a whole.
func (k *checker) conclude(ctx context.Context) (found violations) {
	k.mu.Lock()
	defer k.mu.Unlock()
	var summary dialogs.Summary
	if err := cluster.Retry(ctx, func(context.Context) (err error) {
		k.readAt = time.Time{}
		summary, err = dialogs.Replay(ctx, k.cluster.Conn, dialogs.ReplayOptions{Verify: true})
		return errors.Join(err, k.catchUp(ctx))
	}); err != nil {
		found.add(trueState, "the log cannot be replayed: %v", err)
	}
	if summary.Verified == 0 || summary.Unverified > 0 {
		found.add(trueState, "the replay compared %d records, and could not compare %d", summary.Verified, summary.Unverified)
	}
	for _, difference := range summary.Differences {
		found.add(trueState, "replay: %s", difference)
	}
	return append(found, k.broken...)
}

func (k *checker) catchUp(ctx context.Context) error {
	if time.Since(k.readAt) > 200*time.Millisecond { // or else another trial has just done so
		k.readErr = errors.Join(k.readStream(ctx, schemas.StreamEvents, k.takeEvent), k.readStream(ctx, schemas.StreamSIP, k.takeEntry))
		k.readAt = time.Now()
	}
	return k.readErr
}

// readStream reads on to the stream's present end. After any failure it starts a new consumer.
func (k *checker) readStream(ctx context.Context, name string, take func(*jetstream.RawStreamMsg)) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	r := k.readers[name]
	if delete(k.readers, name); r == nil {
		r = &reader{}
		if r.Consumer, err = k.cluster.JS.CreateConsumer(ctx, name, jetstream.ConsumerConfig{
			DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: k.read[name] + 1, AckPolicy: jetstream.AckNonePolicy,
			Replicas: 1, MemoryStorage: true, InactiveThreshold: time.Minute,
		}); err != nil {
			return err
		}
	}
	for {
		info, err := r.Info(ctx)
		if err != nil {
			return err
		} else if info.Delivered.Consumer != r.delivered {
			return errors.New("a delivery was lost")
		} else if info.NumPending == 0 {
			k.readers[name] = r
			return nil
		}
		batch, err := r.Fetch(int(min(info.NumPending, 1000)), jetstream.FetchMaxWait(2*time.Second))
		if err != nil {
			return err
		}
		for msg := range batch.Messages() {
			if meta, err := msg.Metadata(); err == nil && meta.Sequence.Consumer == r.delivered+1 {
				r.delivered, k.read[name] = meta.Sequence.Consumer, meta.Sequence.Stream
				take(&jetstream.RawStreamMsg{Subject: msg.Subject(), Sequence: meta.Sequence.Stream, Header: msg.Headers(), Data: msg.Data()})
			}
		}
	}
}

type reader struct {
	jetstream.Consumer
	delivered uint64
}

func (k *checker) takeEntry(msg *jetstream.RawStreamMsg) {
	e, err := siplog.Decode(msg.Subject, msg.Header, msg.Data)
	if err != nil || e.Type == siplog.Gap {
		k.broken.add(completeLog, "entry %d is a gap or unreadable: %v", msg.Sequence, err)
	}
	what := string(e.Data)
	if e.Type == siplog.Sent {
		k.sent[what] = true
	}
	if e.IsSIP() {
		what = fmt.Sprint(e.Flow.Remote.Port(), " ", summary(what))
	}
	k.story = append(k.story, logLine{e.CallID, fmt.Sprintf("%d %s %s %s %s %s %.220s",
		msg.Sequence, e.Time.Format("15:04:05.000"), siplog.EdgeOf(e.Source), strings.Split(e.Type+"..", ".")[2], e.Role, e.Cause, what)})
}

func (k *checker) takeEvent(msg *jetstream.RawStreamMsg) {
	e, err := eventlog.Decode(msg.Subject, msg.Header, msg.Data)
	if err == nil && e.Sequence != k.sequences[e.Subject]+1 {
		k.broken.add(completeLog, "event %d of %s follows %d", e.Sequence, e.Subject, k.sequences[e.Subject])
	}
	k.sequences[e.Subject] = e.Sequence
	switch {
	case err != nil:
	case strings.HasPrefix(e.Type, "baton.transfer."):
		var record schemas.Transfer
		err = json.Unmarshal(e.Data, &record)
		k.transfers[e.Subject] = record
	case strings.HasPrefix(e.Type, "baton.call."):
		var record schemas.Call
		err = json.Unmarshal(e.Data, &record)
		k.calls[e.Subject] = record
	}
	if err != nil {
		k.broken.add(completeLog, "event %d is unreadable: %v", msg.Sequence, err)
	}
}

// evidence returns a trial as its phones and the log tell it.
func (k *checker) evidence(t *trial) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	lines := []string{t.String(), t.story(), "The log:"}
	for _, line := range k.story {
		if t.has(line.callID) {
			lines = append(lines, line.text)
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

func summary(raw string) string {
	m, _ := wire.Parse(raw)
	text := fmt.Sprintf("%s (%s) %.8s", m.Method, m.Get("CSeq"), m.CallID())
	if m.Status != 0 {
		text = fmt.Sprint(m.Status, text, " ", m.Get("Warning"))
	}
	if m.Method == "NOTIFY" && m.Fragment() != 0 {
		text += fmt.Sprint(" ", m.Fragment())
	}
	for _, direction := range []string{"sendrecv", "sendonly", "recvonly", "inactive"} {
		if strings.Contains(m.Body, "a="+direction) {
			text += " " + direction
		}
	}
	return text
}
