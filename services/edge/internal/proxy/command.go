package proxy

import (
	"context"
	"net/http"
	"slices"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
)

var (
	done = command.Result{Status: 200}
	gone = refused(command.Gone, "the call has ended")
)

func refused(status int, why string) command.Result {
	return command.Result{Status: status, Reason: why}
}

// operation is a command under way. A repeat of the command joins it.
type operation struct {
	done   chan struct{}
	result command.Result
	err    error
	// callIDs are those that it names, and interrupted says that the edge has since forgotten one.
	callIDs     []string
	interrupted bool
}

// waiter is a command's wait for a party's response.
type waiter struct {
	callID string
	finish func(status int)
}

const mostCommands = 8192

// Serve takes commands and other edges' requests until stop is called.
func (p *Proxy) Serve() (stop func(), err error) {
	return bus.ServeAll(
		command.AnyEdge.Server(p.NATS, mostCommands, p.command),
		command.AtEdge(p.name).Server(p.NATS, mostCommands, p.command),
		inquireAt(p.name).Server(p.NATS, mostRecoveries, p.inquire),
	)
}

func (p *Proxy) command(ctx context.Context, c command.Command) (command.Result, error) {
	ctx, span := otel.Tracer("baton/edge").Start(ctx, "edge command", trace.WithAttributes(attribute.String("baton.command", c.ID)))
	defer span.End()
	if c.ID == "" {
		return command.Result{}, bus.Errorf(http.StatusBadRequest, "a command needs an id")
	}
	if p.unsure() { // it may have waited out a pause, and been carried out elsewhere long ago
		return command.Result{}, bus.Errorf(http.StatusServiceUnavailable, "this edge has been out of touch with the others")
	}
	carrier, err := p.carrierOf(ctx, &c)
	if err != nil {
		return command.Result{}, bus.Errorf(http.StatusServiceUnavailable, "cannot read the call from the log: %v", err)
	} else if carrier != "" {
		c.Hops++
		c.Edge = carrier
		return command.Try(ctx, p.NATS, c)
	}
	op := p.begin(&c)
	if op == nil {
		return command.Result{}, bus.Errorf(http.StatusServiceUnavailable, "this edge is stopping, has too many commands, or has just given the call up")
	} else if !wait(ctx, op.done, command.Patience) {
		return command.Result{}, nil
	}
	return op.result, op.err
}

// carrierOf returns the other edge that a command is for, or "" once all that it names is here.
func (p *Proxy) carrierOf(ctx context.Context, c *command.Command) (string, error) {
	if c.Send != nil && c.Hops == 0 && p.Peers.Alive(c.Send.Flow.Edge) {
		return c.Send.Flow.Edge, nil
	}
	here := false
	if c.Respond != nil {
		p.step(func() { here = p.offers[c.Respond.Offer] != nil })
	}
	callIDs := callsOf(c)
	if here && c.Leg.CallID != "" {
		callIDs = callIDs[1:]
	}
	// The first call decides the edge, and the others are brought to it.
	for i, callID := range callIDs {
		take := here || i > 0 || c.Hops >= 2
		if carrier, err := p.carry(ctx, callID, take); err != nil || (carrier != "" && !take) {
			return carrier, err
		} else if carrier != "" {
			return "", bus.Errorf(http.StatusServiceUnavailable, "another edge has the call")
		}
	}
	return "", nil
}

// callsOf returns the Call-IDs that a command names, that of its leg first.
func callsOf(c *command.Command) (callIDs []string) {
	if c.Leg.CallID != "" {
		callIDs = append(callIDs, c.Leg.CallID)
	}
	if c.Splice != nil {
		callIDs = append(callIDs, c.Splice.With.CallID)
	}
	control := c.Control
	if c.Respond != nil {
		control = c.Respond.Control
	}
	if control != nil {
		for _, claim := range control.Claims {
			callIDs = append(callIDs, claim.CallID)
		}
	}
	return callIDs
}

// begin starts a command, or finds it under way.
func (p *Proxy) begin(c *command.Command) (op *operation) {
	p.step(func() {
		if op = p.commands[c.ID]; op != nil || len(p.commands) >= 16*mostCommands {
			return
		}
		started := &operation{done: make(chan struct{}), callIDs: callsOf(c)}
		if slices.ContainsFunc(started.callIDs, func(id string) bool { return p.absent[id] != nil && p.absent[id].edge != "" }) {
			return
		}
		op, p.commands[c.ID] = started, started
		p.tasks.Go(func() {
			defer close(started.done)
			result, err := p.carryOut(c)
			if err == nil && len(started.callIDs) > 0 {
				err = p.stored()
			}
			started.err = errStopped
			p.step(func() {
				if err != nil || (result.Status != 0 && !started.interrupted) {
					started.result, started.err = result, err
				}
				// The log remembers what was done to a call. What it does not is kept for a while.
				if started.err != nil || (c.Send == nil && c.Respond == nil) {
					delete(p.commands, c.ID)
				} else {
					p.after(10*time.Second, func() { delete(p.commands, c.ID) })
				}
			})
		})
	})
	return op
}

// stored waits until the log, and not only the spool, has what a command did. Its sender may go on at another edge.
func (p *Proxy) stored() error {
	ctx, cancel := context.WithTimeout(p.ctx, command.Patience)
	defer cancel()
	return p.Journal.Flush(ctx)
}

// controlOnce carries out a Control. A repeat may come after the legs have been let go, and must not take them again.
func (p *Proxy) controlOnce(c *command.Command) command.Result {
	s := p.leg(c.Leg)
	if s.ok() && s.Result(c.ID) != 0 {
		return outcome(s.Result(c.ID))
	}
	result := p.control(c.Transfer, c.Control)
	if s.ok() && (result.OK() || result.Status == command.Gone) {
		p.remember(s, c.ID, result.Status)
	}
	return result
}

func (p *Proxy) carryOut(c *command.Command) (result command.Result, err error) {
	switch {
	case c.Dial != nil:
		return p.dial(c)
	case c.Inject != nil:
		return p.injectCommand(c), nil
	case c.Refer != nil:
		return p.onLeg(c, p.refer), nil
	case c.Report != nil:
		return p.onLeg(c, p.report), nil
	case c.Splice != nil:
		return p.splice(c), nil
	case c.Hold != nil:
		return p.hold(c), nil
	case c.Clear != nil:
		p.awaitReport(c)
		return p.clear(c), nil
	case c.Reoffer != nil:
		return p.onLeg(c, p.reoffer), nil
	case c.Control != nil:
		p.durably(func() { result = p.controlOnce(c) })
	case c.Respond != nil:
		p.durably(func() { result = p.respond(c) })
	case c.Send != nil:
		return p.sendCommand(c.ID, c.Send), nil
	default:
		err = bus.Errorf(http.StatusBadRequest, "this edge does not know the command's verb")
	}
	return result, err
}

// awaitReport keeps a BYE from overtaking a result that is still being retransmitted, which the
// party would then refuse for its lower CSeq. Only a party that may hang up by itself waits for one.
func (p *Proxy) awaitReport(c *command.Command) {
	for deadline, pending := time.Now().Add(longestWait), c.Clear.Grace > 0; pending; {
		p.step(func() {
			s := p.leg(c.Leg)
			pending = s.live() && lastNotify(s) != nil && !lastNotify(s).Final()
		})
		pending = pending && time.Now().Before(deadline) && bus.Sleep(p.ctx, 25*time.Millisecond)
	}
}

// onLeg runs a command that takes one step.
func (p *Proxy) onLeg(c *command.Command, act func(*command.Command, side) command.Result) (result command.Result) {
	p.durably(func() {
		if s := p.leg(c.Leg); s.ok() {
			result = act(c, s)
		} else if p.absent[c.Leg.CallID] == nil || p.absent[c.Leg.CallID].edge == "" {
			result = gone
		}
	})
	return result
}

// await runs a step that passes a status to its argument, at once or later, and waits for that status.
// It returns 0 if the edge stops, or forgets the call that the step last wrote for.
func (p *Proxy) await(start func(finish func(status int))) int {
	finished, status := make(chan struct{}), 0
	w := &waiter{}
	w.finish = func(s int) {
		if p.waits[w] {
			status = s
			delete(p.waits, w)
			close(finished)
		}
	}
	p.step(func() {
		p.waits[w] = true
		if start(w.finish); len(p.batch) > 0 {
			w.callID = p.batch[len(p.batch)-1].Entry.CallID
		}
	})
	if !wait(p.ctx, finished, 70*time.Second) {
		p.step(func() { delete(p.waits, w) })
		return 0
	}
	return status
}
