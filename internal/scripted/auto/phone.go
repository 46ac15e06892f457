// Package auto makes a scripted phone act by itself, as a well-behaved desk phone
// would, and reports what it saw. One phone carries thousands of calls at once.
package auto

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
)

// ReferMode is what a phone does with a REFER.
type ReferMode int

// The ways to treat a REFER.
const (
	// Follow calls the target and reports by NOTIFY.
	Follow ReferMode = iota
	// Unsupported answers 501.
	Unsupported
	// Ignore answers 202 and does nothing more.
	Ignore
	// FollowSilently calls the target and sends no NOTIFY.
	FollowSilently
)

// Behaviour is how a phone reacts. The zero value answers at once, and follows REFER and Replaces.
type Behaviour struct {
	// Ring is how long a call rings before it is answered or refused.
	Ring time.Duration
	// OnDemand leaves a call ringing until Call.Answer, or an auto-answer hint if Hints is set.
	OnDemand, Hints bool
	// Refuse is a status to give instead of answering.
	Refuse int
	Refer  ReferMode
	// NoReplaces answers an INVITE with Replaces with 420.
	NoReplaces bool
	// Stay keeps a transferor in the call after it is told of success.
	Stay bool
	// HangUpAfter, if set, ends each call that the phone has answered.
	HangUpAfter time.Duration
}

// Config describes a phone. Its Handle is for watching only.
type Config struct {
	scripted.Config
	Behaviour
	Unregistered bool
	// Refresh, if set, is how often the phone registers again, which also reopens a lost connection.
	Refresh time.Duration
	// Forget keeps no list of calls, for long load tests. History and Incoming then return nothing.
	Forget bool
}

// Phone is a phone that acts by itself. Its methods are safe for concurrent use.
type Phone struct {
	*scripted.Phone

	mu        sync.Mutex
	cfg       Config
	closed    bool
	calls     map[*scripted.Dialog]*Call // by root
	watches   map[*scripted.Dialog]*Watch
	responses map[*scripted.Tx]func(*scripted.Received)
	history   []*Call
	offered   int           // how much of the history Incoming has been through
	ringing   chan struct{} // closed and replaced at each incoming call
	rung      int
}

// Open opens a phone and registers it.
func Open(ctx context.Context, cfg Config) (*Phone, error) {
	p := &Phone{
		cfg: cfg, calls: map[*scripted.Dialog]*Call{}, watches: map[*scripted.Dialog]*Watch{},
		responses: map[*scripted.Tx]func(*scripted.Received){}, ringing: make(chan struct{}),
	}
	base := cfg.Config
	base.Handle = func(r *scripted.Received) {
		if cfg.Handle != nil {
			cfg.Handle(r)
		}
		p.handle(r)
	}
	var err error
	if p.Phone, err = scripted.Open(base); err != nil {
		return nil, err
	}
	if cfg.Unregistered {
		return p, nil
	}
	if err := p.Register(ctx); err != nil {
		p.Close()
		return nil, err
	}
	if cfg.Refresh > 0 {
		p.refresh()
	}
	return p, nil
}

func (p *Phone) refresh() {
	p.after(p.cfg.Refresh, func() {
		_, _ = p.StartRegister(scripted.Options{}) // the next one tries again
		p.refresh()
	})
}

// Close switches the phone off without hanging up.
func (p *Phone) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.Phone.Close()
}

// Behave changes how the phone reacts from now on.
func (p *Phone) Behave(b Behaviour) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cfg.Behaviour = b
}

// Rung counts the initial INVITEs that the phone has had.
func (p *Phone) Rung() int { return locked(p, func() int { return p.rung }) }

// History returns every call, made or received, oldest first.
func (p *Phone) History() []*Call {
	return locked(p, func() []*Call { return slices.Clone(p.history) })
}

// Incoming waits for the next received call that it has not returned before.
func (p *Phone) Incoming(ctx context.Context) (*Call, error) {
	for {
		p.mu.Lock()
		for p.offered < len(p.history) {
			c := p.history[p.offered]
			if p.offered++; !c.outgoing {
				p.mu.Unlock()
				return c, nil
			}
		}
		ringing := p.ringing
		p.mu.Unlock()
		select {
		case <-ringing:
		case <-ctx.Done():
			return nil, fmt.Errorf("%s was not called: %w", p.Name(), ctx.Err())
		}
	}
}

// TalksTo reports whether audio would flow both ways between the phones, going by their SDP.
// It looks at every pair of calls, so under load use Call.TalksTo.
func (p *Phone) TalksTo(other *Phone) bool {
	theirs := other.Calls()
	return slices.ContainsFunc(p.Calls(), func(mine scripted.State) bool {
		return slices.ContainsFunc(theirs, func(s scripted.State) bool { return mine.Hears(s) && s.Hears(mine) })
	})
}

// Idle reports whether the phone has no call, ringing or answered.
func (p *Phone) Idle() bool { return len(p.Calls()) == 0 }

func locked[T any](p *Phone, get func() T) T {
	p.mu.Lock()
	defer p.mu.Unlock()
	return get()
}

// after runs f under the lock, unless the phone has closed.
func (p *Phone) after(d time.Duration, f func()) {
	time.AfterFunc(d, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.closed {
			f()
		}
	})
}

// send sends a request in a dialog and gives its final response to done. A send that fails is
// a lost message like any other: the transaction times out with a 408.
func (p *Phone) send(d *scripted.Dialog, method string, o scripted.Options, done func(status int)) {
	tx, _ := d.Send(method, o)
	p.responses[tx] = func(r *scripted.Received) {
		if r.Status < 200 {
			return
		}
		delete(p.responses, tx)
		if method == "INVITE" && r.Status < 300 {
			_ = tx.Ack(d, scripted.Options{}) // repeated whenever the 2xx is
		}
		if done != nil {
			done(r.Status)
		}
	}
}

// respond ignores a failed send, because the request or the response will be repeated.
func respond(tx *scripted.Tx, status int) { _ = tx.Respond(status, scripted.Options{}) }

// await returns the status that arrives on result.
func await(ctx context.Context, what string, result <-chan int) (int, error) {
	select {
	case status := <-result:
		return status, nil
	case <-ctx.Done():
		return 0, fmt.Errorf("%s: %w", what, ctx.Err())
	}
}

// succeed is await for a request that must get a 2xx.
func succeed(ctx context.Context, what string, result <-chan int) error {
	status, err := await(ctx, what, result)
	if err == nil && status/100 != 2 {
		return &StatusError{what, status}
	}
	return err
}

// StatusError is a request that was refused.
type StatusError struct {
	What   string
	Status int
}

func (e *StatusError) Error() string { return fmt.Sprintf("%s: got %d", e.What, e.Status) }
