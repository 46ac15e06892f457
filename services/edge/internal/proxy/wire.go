package proxy

import (
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/journal"
	"github.com/baton-sip/baton/services/edge/internal/peers"
	"github.com/baton-sip/baton/services/edge/internal/timer"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// own marks a message that the edge makes with no command.
var own = txn.Note{Cause: siplog.Local}

// record adds an entry to the step, and folds it in if this edge carries its Call-ID.
func (p *Proxy) record(e siplog.Entry, m *sipmsg.Message, then func()) {
	p.batch = append(p.batch, journal.Record{Entry: e, Then: then})
	if g, e := p.groups[e.CallID], &p.batch[len(p.batch)-1].Entry; g != nil && dialog.Folds(e) {
		g.Apply(e, m)
		g.folded++
		p.touch(g)
	}
}

func (p *Proxy) change(callID string, change dialog.Change) {
	const mostDecisions = 64
	if g := p.groups[callID]; g != nil && g.takenFrom != "" && (change.Peer != nil || change.Hold != nil || change.Control != nil) {
		g.decided = append(g.decided[max(len(g.decided)-mostDecisions, 0):], change)
	}
	p.record(siplog.NewJSON(siplog.Change, callID, p.now, change), nil, nil)
}

// entry completes a note into the entry for a SIP message. It is safe on any goroutine.
func (p *Proxy) entry(note txn.Note, entryType, callID string, f flow.Flow, raw []byte, now time.Time) siplog.Entry {
	note.Type, note.CallID, note.Partition = entryType, callID, ident.Partition(callID)
	note.Time, note.Flow, note.Data = siplog.Stamp(now), f, digest.Blank(raw)
	if entryType == siplog.Sent {
		p.metrics.sent.Inc()
	} else {
		p.metrics.received.Inc()
	}
	if p.HEP != nil {
		p.HEP.Send(note)
	}
	return note
}

func (p *Proxy) log(in *incoming, note txn.Note) {
	p.record(p.entry(note, siplog.Received, in.callID, in.from, in.raw, p.now), in.Message, nil)
}

func (p *Proxy) send(m *sipmsg.Message, to txn.Dest, note txn.Note) []byte {
	raw, callID := m.Bytes(), loggable(m.CallID())
	p.record(p.entry(note, siplog.Sent, callID, to.Flow, raw, p.now), m, func() { p.write(raw, callID, to) })
	return raw
}

// pushDialogVia adds the Via of a request inside a dialog. upstream is the Via that it came
// with, if it is relayed. The branch does not depend on the call's state, so a
// retransmission is still one after passing through an edge that lacks the state.
func (p *Proxy) pushDialogVia(req *sipmsg.Message, f flow.Flow, upstream string) {
	p.pushVia(req, f, "", req.FromTag(), req.ToTag(), upstream, req.Get("CSeq"))
}

// loggable cuts a malformed message's Call-ID to a size that suits an event header.
func loggable(callID string) string { return callID[:min(len(callID), 512)] }

// write puts stored bytes on the wire, through the edge that holds the flow.
func (p *Proxy) write(raw []byte, callID string, to txn.Dest) {
	if f := to.Flow; f.Edge != p.name && f.Transport == flow.UDP && !p.Peers.Alive(f.Edge) {
		if own, ok := p.over(f, false); ok { // which gets through any NAT if the edges share an address
			to = own
		}
	}
	if to.Flow.Edge != p.name {
		p.Peers.Tell(to.Flow.Edge, peers.Letter{Write: &peers.Message{Raw: raw, Flow: to.Flow, CallID: callID, Names: []string{to.ServerName}}})
	} else if err := p.Net.Send(to.Flow, to.ServerName, raw); err != nil {
		p.Log.Debug("cannot send", "to", to.Flow, "call_id", callID, "error", err)
		p.Failed(to.Flow)
	}
}

// Failed takes word from the transport that a flow is broken.
func (p *Proxy) Failed(f flow.Flow) { p.step(func() { p.txns.Broken(f) }) }

// commit ends a step.
func (p *Proxy) commit() {
	for i := 0; i < len(p.touched); i++ { // review may touch more
		p.review(p.touched[i])
	}
	p.sendClaims()
	clear(p.touched)
	if p.touched = p.touched[:0]; len(p.batch) == 0 {
		return
	}
	for i := range p.batch {
		e := &p.batch[i].Entry
		for j := i + 1; j < min(len(p.batch), i+64) && dialog.Folds(e) && !e.More; j++ {
			later := &p.batch[j].Entry
			e.More = later.CallID == e.CallID && dialog.Folds(later)
		}
	}
	p.Journal.Append(p.batch)
	clear(p.batch)
	p.batch = p.batch[:0]
}

// durably runs a step, and returns once what it logged is stored and sent.
func (p *Proxy) durably(fn func()) {
	done := make(chan struct{})
	p.step(func() {
		fn()
		if len(p.batch) == 0 {
			close(done)
			return
		}
		last := &p.batch[len(p.batch)-1]
		then := last.Then
		last.Then = func() {
			if then != nil {
				then()
			}
			close(done)
		}
	})
	wait(p.ctx, done, 5*time.Second)
}

// wire lets the transaction layer send and keep time.
type wire struct{ p *Proxy }

func (w wire) Send(m *sipmsg.Message, to txn.Dest, note txn.Note) []byte {
	return w.p.send(m, to, note)
}
func (w wire) After(d time.Duration, fire func()) *timer.Timer { return w.p.after(d, fire) }

func (w wire) Resend(raw []byte, callID string, to txn.Dest) {
	e := w.p.entry(txn.Note{Role: siplog.Retransmission}, siplog.Sent, callID, to.Flow, raw, time.Now())
	w.p.Journal.Append([]journal.Record{{Entry: e, Then: func() { w.p.write(raw, callID, to) }}})
}
