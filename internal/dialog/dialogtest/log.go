// Package dialogtest writes the log that an edge would for calls from alice to
// bob, so that what reads the log can be tested without one.
//
// Wherever a method takes extras, one that starts with "v=" is a session
// description, one that starts with "SIP/2.0" a sipfrag, and any other a header.
package dialogtest

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Log collects entries.
type Log struct {
	Entries []siplog.Entry
	// Now is the time of the last step. Each step takes a millisecond.
	Now    time.Time
	Source string
	seq    [ident.Partitions]uint64
}

// New returns an empty log that starts at a time.
func New(start time.Time) *Log {
	return &Log{Now: siplog.Stamp(start), Source: siplog.EdgeSource("edge", "1")}
}

// Take returns the entries written since the last Take.
func (l *Log) Take() []siplog.Entry {
	entries := l.Entries
	l.Entries = nil
	return entries
}

// Step appends entries as one step of the edge.
func (l *Log) Step(entries ...siplog.Entry) {
	l.Now = l.Now.Add(time.Millisecond)
	for i, e := range entries {
		l.seq[e.Partition]++
		e.Source, e.Seq, e.Time, e.More = l.Source, l.seq[e.Partition], l.Now, i < len(entries)-1
		l.Entries = append(l.Entries, e)
	}
}

// Keyed appends an entry as another service would.
func (l *Log) Keyed(entryType, callID, key string, data any) {
	e := siplog.NewJSON(entryType, callID, l.Now, data)
	e.Source, e.Key = "/baton/transfers", key
	l.Entries = append(l.Entries, e)
}

// SDP returns a description with one audio stream and these lines after it.
func SDP(lines ...string) string {
	return strings.Join(slices.Concat([]string{
		"v=0", "o=- 1 1 IN IP4 192.0.2.1", "s=-", "c=IN IP4 192.0.2.1", "t=0 0", "m=audio 4000 RTP/AVP 0",
	}, lines), "\r\n") + "\r\n"
}

// Party is Alice, the caller, or Bob.
type Party int

// The parties of every call.
const (
	Alice Party = iota
	Bob
)

func (p Party) String() string { return [...]string{"alice", "bob"}[p] }

// Call is one call in a log.
type Call struct {
	*Log
	CallID, ID string
	// Tags holds each party's tag. Bob's is that of the last response to the INVITE.
	Tags [2]string
	cseq [2]uint32
}

// Call returns a call that has no entries yet.
func (l *Log) Call(callID string) *Call {
	return &Call{Log: l, CallID: callID, ID: ident.Call(callID, "a", 1), Tags: [2]string{"a", ""}, cseq: [2]uint32{1, 0}}
}

// Wait lets time pass, and then appends a tick to the call's partition.
func (c *Call) Wait(d time.Duration) {
	c.Now = c.Now.Add(d)
	c.Entries = append(c.Entries, siplog.Entry{
		Type: siplog.Tick, Source: "/baton/dialogs", Key: "tick." + c.Now.String(), Time: c.Now, Partition: ident.Partition(c.CallID),
	})
}

// Change appends a step in which the edge notes something.
func (c *Call) Change(change dialog.Change) {
	c.Step(siplog.NewJSON(siplog.Change, c.CallID, c.Now, change))
}

// Transaction is a request that was relayed.
type Transaction struct {
	call   *Call
	from   Party
	method string
	cseq   uint32
	// branch is that of the edge's Via, and toTag is empty for the initial INVITE.
	branch, toTag string
}

// entry writes one message of the transaction. status is 0 for the request, and
// near says that it passes between the edge and the party that sent the request.
func (t Transaction) entry(near bool, status int, extras []string) siplog.Entry {
	c, author, peer := t.call, t.from, t.from
	var b strings.Builder
	if status == 0 {
		fmt.Fprintf(&b, "%s sip:%s@example.com SIP/2.0\r\n", t.method, 1-t.from)
	} else {
		author = 1 - t.from
		fmt.Fprintf(&b, "SIP/2.0 %d %s\r\n", status, sipmsg.StatusText(status))
	}
	if !near {
		peer = 1 - t.from
		fmt.Fprintf(&b, "Via: SIP/2.0/UDP 192.0.2.9;branch=z9hG4bK%s\r\n", t.branch)
	}
	fmt.Fprintf(&b, "Via: SIP/2.0/UDP 192.0.2.%d;branch=z9hG4bK%s%d\r\n", t.from+1, t.from, t.cseq)
	fmt.Fprintf(&b, "From: <sip:%s@example.com>;tag=%s\r\nTo: <sip:%s@example.com>", t.from, c.Tags[t.from], 1-t.from)
	if t.toTag != "" {
		b.WriteString(";tag=" + t.toTag)
	}
	fmt.Fprintf(&b, "\r\nCall-ID: %s\r\nCSeq: %d %s\r\n", c.CallID, t.cseq, t.method)
	if status == 0 {
		b.WriteString("Max-Forwards: 70\r\n")
	}
	if status == 0 && !near && t.toTag == "" && t.method == sipmsg.Invite {
		b.WriteString(RecordRoute + "\r\n")
	}
	body := writeExtras(&b, extras)
	if t.method == sipmsg.Invite && status != 100 && !strings.Contains(b.String(), "\nContact:") {
		fmt.Fprintf(&b, "Contact: <sip:%s@192.0.2.%d>\r\n", author, author+1)
	}
	fmt.Fprintf(&b, "Content-Length: %d\r\n\r\n%s", len(body), body)

	e := siplog.New(siplog.Sent, c.CallID, c.Now)
	if author == peer {
		e.Type = siplog.Received
	}
	remote := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(peer) + 1}), 5060)
	e.Flow, e.Data = flow.Flow{Edge: "edge", Transport: flow.UDP, Local: "192.0.2.9:5060", Remote: remote}, []byte(b.String())
	return e
}

// RecordRoute is the header that the edge adds to an initial INVITE.
const RecordRoute = "Record-Route: <sip:192.0.2.9;lr>"

func writeExtras(b *strings.Builder, extras []string) (body string) {
	for _, extra := range extras {
		switch {
		case strings.HasPrefix(extra, "v="):
			extra, body = "Content-Type: application/sdp", extra
		case strings.HasPrefix(extra, "SIP/2.0"):
			extra, body = "Content-Type: message/sipfrag", extra+"\r\n"
		}
		b.WriteString(extra + "\r\n")
	}
	return body
}

// Invite appends alice's INVITE, forked to this many of bob's phones, and returns the branches.
func (c *Call) Invite(forks int, extras ...string) []Transaction {
	branches := make([]Transaction, forks)
	t := Transaction{call: c, from: Alice, method: sipmsg.Invite, cseq: 1}
	entries := []siplog.Entry{t.entry(true, 0, extras), t.entry(true, 100, nil)}
	for i := range branches {
		t.branch = "fork" + strconv.Itoa(i)
		branches[i], entries = t, append(entries, t.entry(false, 0, extras))
	}
	c.Step(entries...)
	return branches
}

// Tagged returns a branch of the INVITE as answered under one of bob's tags.
func (t Transaction) Tagged(tag string) Transaction {
	t.toTag = tag
	return t
}

// Respond appends a response that the edge relays.
func (t Transaction) Respond(status int, extras ...string) {
	if t.from == Alice && t.cseq == 1 {
		t.call.Tags[Bob] = t.toTag
	}
	t.call.Step(t.entry(false, status, extras), t.entry(true, status, extras))
}

// Absorb appends a response that the edge keeps to itself.
func (t Transaction) Absorb(status int) { t.call.Step(t.entry(false, status, nil)) }

// Cancel appends the CANCEL of an INVITE.
func (t Transaction) Cancel() {
	t.method, t.toTag = sipmsg.Cancel, ""
	t.call.Step(t.entry(true, 0, nil), t.entry(true, 200, nil), t.entry(false, 0, nil))
}

// Ack appends the ACK of an INVITE.
func (t Transaction) Ack(extras ...string) {
	t.method = sipmsg.Ack
	t.call.Step(t.entry(true, 0, extras), t.entry(false, 0, extras))
}

// Request appends a request inside the dialog. A REFER starts a relayed transfer.
func (c *Call) Request(from Party, method string, extras ...string) Transaction {
	c.cseq[from]++
	t := Transaction{call: c, from: from, method: method, cseq: c.cseq[from], toTag: c.Tags[1-from]}
	t.branch = fmt.Sprintf("relay%s%d", from, t.cseq)
	sent := t.entry(false, 0, extras)
	if method == sipmsg.Refer {
		sent.Transfer = t.Transfer()
	}
	c.Step(t.entry(true, 0, extras), sent)
	return t
}

// Transfer returns the id of the transfer that a REFER started.
func (t Transaction) Transfer() string { return ident.Transfer(t.call.CallID, t.branch) }

// Connect appends a call that rings and is answered.
func (c *Call) Connect() *Call {
	invite := c.Invite(1, SDP())[0].Tagged("b")
	invite.Respond(180)
	invite.Respond(200, SDP())
	invite.Ack()
	return c
}

// Offer appends a re-INVITE and its final response.
func (c *Call) Offer(from Party, offer string, status int) {
	t := c.Request(from, sipmsg.Invite, offer)
	t.Respond(status, SDP())
	t.Ack()
}

// HangUp appends a BYE and its response.
func (c *Call) HangUp(by Party) { c.Request(by, sipmsg.Bye).Respond(200) }

// Refer appends a REFER to carol.
func (c *Call) Refer(from Party) Transaction {
	return c.Request(from, sipmsg.Refer, "Refer-To: <sip:carol@example.com>")
}

// Notify appends a NOTIFY about a REFER, and its response.
func (c *Call) Notify(from Party, state string, extras ...string) {
	c.Request(from, sipmsg.Notify, slices.Concat([]string{"Event: refer", "Subscription-State: " + state}, extras)...).Respond(200)
}
