// Package peers is how edges know of each other, and pass each other messages.
//
// One edge carries a call at a time. Another edge that gets one of its messages
// hands the bytes to that edge, and writes for it on connections that it holds.
package peers

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/services/edge/internal/referred"
)

const (
	everyone = "baton.internal.edges"
	beat     = 400 * time.Millisecond
	// Silence is how long an edge may go unheard before the others take its calls.
	Silence = 4 * beat
)

// Letter is one message between edges. With no field set it is a heartbeat.
type Letter struct {
	From string `json:"from"`
	// Leaving says that the sender has stopped.
	Leaving bool `json:"leaving,omitempty"`
	// Took lists Call-IDs that the sender now carries.
	Took   []string           `json:"took,omitempty"`
	Expect *referred.Expected `json:"expect,omitempty"`
	// Received is a message for the addressee to process, and Write one for it to send.
	Received *Message `json:"received,omitempty"`
	Write    *Message `json:"write,omitempty"`
}

// Message is a SIP message with its flow.
type Message struct {
	Raw    []byte    `json:"raw"`
	Flow   flow.Flow `json:"flow"`
	CallID string    `json:"call_id"`
	// Names are those in a client's certificate, or the one that a server must prove.
	Names []string `json:"names,omitempty"`
	Hops  int      `json:"hops,omitempty"`
}

// Peers is safe for concurrent use.
type Peers struct {
	nats *nats.Conn
	name string

	mu    sync.Mutex
	heard map[string]time.Time
}

// New returns the peers of the edge with this name.
func New(nc *nats.Conn, name string) *Peers {
	return &Peers{nats: nc, name: name, heard: map[string]time.Time{}}
}

// Run passes other edges' letters to read, in order, until ctx ends.
func (p *Peers) Run(ctx context.Context, read func(*Letter)) error {
	letters := make(chan *nats.Msg, 8192)
	for _, subject := range []string{everyone, command.EdgeSubject(p.name, "letters")} {
		sub, err := p.nats.ChanSubscribe(subject, letters)
		if err != nil {
			return err
		}
		defer sub.Unsubscribe() //nolint:errcheck // it fails only on a closed connection
	}
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for p.TellAll(Letter{}); ; {
		select {
		case <-ctx.Done():
			p.TellAll(Letter{Leaving: true})
			return nil
		case <-ticker.C:
			p.TellAll(Letter{})
		case msg := <-letters:
			var letter Letter
			if json.Unmarshal(msg.Data, &letter) == nil && letter.From != p.name {
				p.note(&letter)
				read(&letter)
			}
		}
	}
}

func (p *Peers) note(letter *Letter) {
	stranger := !p.Alive(letter.From)
	p.mu.Lock()
	if p.heard[letter.From] = time.Now(); letter.Leaving {
		delete(p.heard, letter.From)
	}
	p.mu.Unlock()
	if stranger && !letter.Leaving {
		p.Tell(letter.From, Letter{}) // so that a new edge need not wait for a beat
	}
}

// Alive reports whether another edge with this name has been heard lately.
func (p *Peers) Alive(name string) bool {
	return p.Find(func(n string) bool { return n == name }) != ""
}

// Find returns the name of a live edge that matches, or "".
func (p *Peers) Find(match func(name string) bool) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, heard := range p.heard {
		if silent := time.Since(heard); silent > time.Hour {
			delete(p.heard, name)
		} else if silent < Silence && match(name) {
			return name
		}
	}
	return ""
}

// Any reports whether there are other edges, or have been lately.
func (p *Peers) Any() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.heard) > 0
}

// Tell sends one edge a letter, which may be lost as a datagram may.
func (p *Peers) Tell(name string, letter Letter) {
	p.publish(command.EdgeSubject(name, "letters"), letter)
}

// TellAll sends every edge a letter.
func (p *Peers) TellAll(letter Letter) { p.publish(everyone, letter) }

func (p *Peers) publish(subject string, letter Letter) {
	letter.From = p.name
	if data, err := json.Marshal(letter); err == nil {
		_ = p.nats.Publish(subject, data) // with NATS down, each edge soon takes the others for dead
	}
}
