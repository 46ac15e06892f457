// Package peers is how edges know of each other, and pass each other messages.
//
// One edge carries a call at a time. Another edge that gets one of its messages
// hands the bytes to that edge, and writes for it on connections that it holds.
//
// An edge also listens for its own heartbeat. That tells it when the silence of
// the others may be its own fault, and when they may have given it up.
package peers

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/services/edge/internal/referred"
)

const (
	everyone = "baton.internal.edges"
	beat     = 300 * time.Millisecond
	// Doubt is how long an edge may miss its own heartbeat before it is out of touch.
	Doubt = 5 * beat
	// Silence is how long an edge may go unheard before the others take its calls.
	// By then it has long known that it is out of touch.
	Silence = 2 * Doubt
	// Greeting is how long the others take to tell an edge that is back what it has missed.
	Greeting = 2 * beat
	// memory is how long a silent edge is still expected back.
	memory      = time.Hour
	mostLetters = 8192
)

// Letter is one message between edges. With only its first fields set it is a heartbeat.
type Letter struct {
	From string `json:"from"`
	// Run tells the sender from an earlier process with its name. Sent is the age of that run.
	Run  string        `json:"run"`
	Sent time.Duration `json:"sent"`
	// Leaving says that the sender has stopped.
	Leaving bool `json:"leaving,omitempty"`
	// Carries lists calls that the sender carries.
	Carries []Carried `json:"carries,omitempty"`
	// Relayed lists Call-IDs whose messages the sender has passed on without knowing their state.
	Relayed []string           `json:"relayed,omitempty"`
	Expect  *referred.Expected `json:"expect,omitempty"`
	// Bound is a record that a REGISTER has changed. The bucket may be slow to tell of it.
	Bound *binding.Record `json:"bound,omitempty"`
	// Received is a message for the addressee to process, and Write one for it to send.
	Received *Message `json:"received,omitempty"`
	Write    *Message `json:"write,omitempty"`
	// Got acknowledges the Received message with this number.
	Got uint64 `json:"got,omitempty"`
}

// Carried is an edge's claim to a Call-ID. Of two claims, the later one holds.
type Carried struct {
	CallID string    `json:"call_id"`
	Since  time.Time `json:"since"`
	// Altered says that its messages cannot be relayed without its state.
	Altered bool `json:"altered,omitempty"`
}

// Message is a SIP message with its flow.
type Message struct {
	Number uint64    `json:"number,omitempty"`
	Raw    []byte    `json:"raw"`
	Flow   flow.Flow `json:"flow"`
	CallID string    `json:"call_id"`
	// Names are those in a client's certificate, or the one that a server must prove.
	Names []string `json:"names,omitempty"`
	Hops  int      `json:"hops,omitempty"`
}

// Reader is told, on one goroutine, what the other edges do.
type Reader interface {
	Read(*Letter)
	// Met is called for an edge that is new, has restarted, or is heard again after a gap.
	Met(name string)
	// Lost is called once for an edge that has left, or fallen silent while this one was in touch.
	Lost(name string)
}

// Peers is safe for concurrent use. Only Run ever waits for NATS.
type Peers struct {
	nats      *nats.Conn
	name, run string
	started   time.Time
	outbox    chan *nats.Msg

	mu    sync.Mutex
	edges map[string]*peer
	// echo is when the last heartbeat that came back was sent, and back when they began to again.
	echo, back time.Time
	// broken says that a publish has failed since.
	broken bool
}

type peer struct {
	run   string
	heard time.Time
	lost  bool
	// started is when its run began, by this edge's clock and its quickest letter.
	started time.Time
}

// New returns the peers of the edge with this name.
func New(nc *nats.Conn, name string) *Peers {
	now := time.Now()
	return &Peers{
		nats: nc, name: name, run: rand.Text(), started: now, echo: now,
		outbox: make(chan *nats.Msg, mostLetters), edges: map[string]*peer{},
	}
}

// Run exchanges letters, in order, until ctx ends.
func (p *Peers) Run(ctx context.Context, reader Reader) error {
	letters := make(chan *nats.Msg, mostLetters)
	for _, subject := range []string{everyone, command.EdgeSubject(p.name, "letters")} {
		sub, err := p.nats.ChanSubscribe(subject, letters)
		if err != nil {
			return err
		}
		defer sub.Unsubscribe() //nolint:errcheck // it fails only on a closed connection
	}
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() { p.send(ctx) })
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			for _, name := range p.newlyLost() {
				reader.Lost(name)
			}
		case msg := <-letters:
			var letter Letter
			if json.Unmarshal(msg.Data, &letter) == nil {
				p.read(&letter, reader)
			}
		}
	}
}

func (p *Peers) send(ctx context.Context) {
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for msg := p.seal(everyone, Letter{}); ; {
		if p.nats.PublishMsg(msg) != nil {
			p.mu.Lock()
			p.broken = true
			p.mu.Unlock()
		}
		select {
		case msg = <-p.outbox:
		case <-ticker.C:
			msg = p.seal(everyone, Letter{})
		case <-ctx.Done():
			// What fails now is made up for by the others, when they notice the silence.
			for range len(p.outbox) {
				_ = p.nats.PublishMsg(<-p.outbox)
			}
			_ = p.nats.PublishMsg(p.seal(everyone, Letter{Leaving: true}))
			return
		}
	}
}

func (p *Peers) read(letter *Letter, reader Reader) {
	now := time.Now()
	p.mu.Lock()
	if letter.From == p.name {
		if sent := p.started.Add(letter.Sent); letter.Run == p.run && now.Sub(sent) < Doubt {
			if !p.inTouch(now) || p.back.IsZero() {
				p.back = now
			}
			p.echo, p.broken = sent, false
		}
		p.mu.Unlock()
		return
	}
	known := p.edges[letter.From]
	met := known == nil || known.run != letter.Run || now.Sub(known.heard) > Doubt
	started := now.Add(-letter.Sent)
	if known != nil && known.run == letter.Run {
		// The allowance is for two clocks that run at different rates.
		if earlier := known.started.Add(now.Sub(known.heard) / 1000); earlier.Before(started) {
			started = earlier
		}
	}
	if now.Sub(started)-letter.Sent > Doubt {
		letter.Received = nil // its sender is about to deal with it otherwise
	}
	if p.edges[letter.From] = (&peer{run: letter.Run, heard: now, started: started}); letter.Leaving {
		delete(p.edges, letter.From)
	}
	p.mu.Unlock()
	if letter.Leaving {
		reader.Lost(letter.From)
		return
	}
	if met {
		p.Tell(letter.From, Letter{}) // so that it need not wait for a beat
		reader.Met(letter.From)
	}
	reader.Read(letter)
}

func (p *Peers) newlyLost() (names []string) {
	if p.InTouch() < Silence {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, edge := range p.edges {
		if silent := time.Since(edge.heard); silent > memory {
			delete(p.edges, name)
		} else if silent > Silence && !edge.lost {
			edge.lost, names = true, append(names, name)
		}
	}
	return names
}

func (p *Peers) inTouch(now time.Time) bool { return !p.broken && now.Sub(p.echo) < Doubt }

// InTouch returns how long this edge has been hearing its own heartbeat without a gap, or 0.
func (p *Peers) InTouch() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := time.Now(); p.inTouch(now) && !p.back.IsZero() {
		return now.Sub(p.back)
	}
	return 0
}

// Away returns how long this edge has been out of touch, or 0. One that has only just started is not.
func (p *Peers) Away() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := time.Now(); !p.inTouch(now) {
		return now.Sub(p.echo)
	}
	return 0
}

// Alive reports whether another edge with this name can be reached.
func (p *Peers) Alive(name string) bool {
	return p.Find(func(n string) bool { return n == name }) != ""
}

// Find returns the name of an edge that can be reached and that matches, or "".
func (p *Peers) Find(match func(name string) bool) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for name, edge := range p.edges {
		if p.inTouch(now) && now.Sub(edge.heard) < Silence && match(name) {
			return name
		}
	}
	return ""
}

// Others returns the edges that have not been given up. Some may be silent, and soon will be.
func (p *Peers) Others() (names []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, edge := range p.edges {
		if !edge.lost {
			names = append(names, name)
		}
	}
	return names
}

// Any reports whether there are other edges, or have been lately.
func (p *Peers) Any() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.edges) > 0
}

// Tell sends one edge a letter, which may be lost as a datagram may.
func (p *Peers) Tell(name string, letter Letter) {
	p.post(command.EdgeSubject(name, "letters"), letter)
}

// TellAll sends every edge a letter.
func (p *Peers) TellAll(letter Letter) { p.post(everyone, letter) }

func (p *Peers) post(subject string, letter Letter) {
	select {
	case p.outbox <- p.seal(subject, letter):
	default:
	}
}

func (p *Peers) seal(subject string, letter Letter) *nats.Msg {
	letter.From, letter.Run, letter.Sent = p.name, p.run, time.Since(p.started)
	data, _ := json.Marshal(letter) // plain fields
	return &nats.Msg{Subject: subject, Data: data}
}
