package bridge

import (
	"slices"
	"strconv"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// Conference is the input of a conference's workflow. Its JSON is a stored format.
type Conference struct {
	Asked   audit.Asked `json:"asked"`
	Factory string      `json:"factory"`
	// The host takes part on its Active line. The other is parked on hold, for separate to use.
	Active Line `json:"active"`
	Parked Line `json:"parked"`
	// Seats are the focus's legs, one for each member. Only a run that continues another starts with them.
	Seats []dialog.Ref `json:"seats,omitempty"`
}

// Line is one of the host's two calls as it was before the conference.
type Line struct {
	Host  watch.Party `json:"host"`
	Guest watch.Party `json:"guest"`
	// Held says that Baton kept a hold for the host.
	Held bool `json:"held,omitempty"`
}

// Legs returns the legs that the conference takes: its three members', and then the parked one.
func (c *Conference) Legs() []dialog.Ref {
	return []dialog.Ref{c.Active.Guest.Ref, c.Parked.Guest.Ref, c.Active.Host.Ref, c.Parked.Host.Ref}
}

const (
	members = 3
	// A conference outlasts an outage of Temporal for conferenceLease. After that only its parked line is lost.
	conferenceLease = 10 * time.Minute
	// lookEvery makes up for a lost notice, and is how often the focus is pinged.
	lookEvery = 15 * time.Second
	focusRing = 8 * time.Second
)

type conference struct {
	steps
	Conference
	// dialled are the calls to the focus.
	dialled []watch.Target
	// joined is the result of setting up, and separated that of the separate in hand.
	joined, separated *command.Result
	separate          *audit.Asked
	// over says that the legs have been let go, and closed that no separate will be taken up.
	over, closed bool
}

// holdConference lasts for as long as three parties are at the focus.
func holdConference(ctx workflow.Context, order Conference) (command.Result, error) {
	c := &conference{steps: newSteps(ctx), Conference: order}
	if err := c.takeUpdates(); err != nil {
		return command.Result{}, err
	}
	result := done
	if c.Seats == nil {
		if result = c.join(); !result.OK() {
			c.restore()
			c.dissolve()
		}
		c.tell(c.Asked, result)
	}
	c.joined = &result
	for !c.over && (c.separate != nil || !workflow.GetInfo(ctx).GetContinueAsNewSuggested()) {
		quiet := c.rest(ctx)
		c.review(ctx.Err() != nil || (quiet && !c.focusAnswers()))
	}
	if c.closed = c.over; c.over {
		// A signal that crosses a workflow's end fails that task, with the steps and update
		// results in it. Ending the legs causes such signals, so the end gets a task of its own.
		_ = workflow.Sleep(c.ctx, time.Second) // c.ctx is never cancelled
		c.forgetLooks()
		return result, workflow.Await(c.ctx, func() bool { return workflow.AllHandlersFinished(c.ctx) })
	}
	c.forgetLooks()
	return result, workflow.NewContinueAsNewError(ctx, ConferenceName, c.Conference)
}

func (c *conference) takeUpdates() error {
	if err := workflow.SetUpdateHandler(c.ctx, JoinedUpdate, func(ctx workflow.Context) (*command.Result, error) {
		err := workflow.Await(ctx, func() bool { return c.joined != nil })
		return c.joined, err
	}); err != nil {
		return err
	}
	return workflow.SetUpdateHandler(c.ctx, SeparateUpdate, func(ctx workflow.Context, asked audit.Asked) (command.Result, error) {
		if asked.Leg != c.Active.Host.Leg && asked.Leg != c.Parked.Host.Leg {
			return command.Result{Status: 488, Reason: "only " + c.Active.Host.Name() + ", who joined the calls, can separate them"}, nil
		}
		if c.separate == nil {
			c.separate, c.separated = &asked, nil
		}
		if err := workflow.Await(ctx, func() bool { return c.separated != nil || c.closed }); err != nil || c.separated == nil {
			return command.Result{Status: 488, Reason: "the conference has ended"}, err
		}
		return *c.separated, nil
	})
}

// join gets every seat before it moves anyone, so a focus that refuses disturbs no call.
func (c *conference) join() command.Result {
	until := workflow.Now(c.ctx).Add(conferenceLease)
	c.control("keep", until, targets(c.Legs())...)
	to := c.Factory
	for i, member := range []watch.Party{c.Active.Guest, c.Parked.Guest, c.Active.Host} {
		// With no offer, the focus names its codecs, which may be others than the member uses now.
		placed := c.send("seat/"+strconv.Itoa(i), command.Command{Dial: &command.Dial{
			From: member.Address, To: to, As: command.Operator, Ring: focusRing, Until: until,
		}})
		if !placed.OK() {
			return placed
		}
		c.dialled = append(c.dialled, Placed(placed))
		seat, result := c.awaitAnswer("the focus", watch.Watch{Target: Placed(placed)})
		if seat == nil {
			return result
		}
		c.Seats, to = append(c.Seats, seat.Ref), seat.Contact
	}
	if result := c.hold("park", c.Parked); !result.OK() {
		return result
	}
	for i, seat := range c.Seats {
		if result := c.splice("seat/"+strconv.Itoa(i), c.Legs()[i], seat); !result.OK() {
			return result
		}
	}
	return done
}

func (c *conference) hold(name string, l Line) command.Result {
	return c.send("hold/"+name, command.Command{Leg: l.Host.Ref, Hold: &command.Hold{On: true}})
}

// rest waits until there may be something to do, and reports whether only time has passed.
func (c *conference) rest(cancellable workflow.Context) (quiet bool) {
	looks := workflow.GetSignalChannel(c.ctx, lookSignal)
	due := func() bool { return c.separate != nil || looks.Len() > 0 || cancellable.Err() != nil }
	woken, _ := workflow.AwaitWithTimeout(c.ctx, lookEvery, due) // c.ctx is never cancelled
	c.forgetLooks()
	return !woken
}

func (c *conference) forgetLooks() {
	for looks := workflow.GetSignalChannel(c.ctx, lookSignal); looks.Len() > 0; {
		looks.ReceiveAsync(nil)
	}
}

// focusAnswers finds a focus that has crashed, and so sent no BYE.
func (c *conference) focusAnswers() bool {
	id, answers := c.id+"/ping/"+strconv.FormatInt(workflow.Now(c.ctx).Unix(), 10), true
	return !c.run("ping the focus", "Ping", &answers, id, c.Seats[members-1]) || answers
}

// review acts on who is still there, and on a separate. With stop, the conference ends whatever it finds.
func (c *conference) review(stop bool) {
	legs, asked := append(c.Legs(), c.Seats...), c.separate
	var live []bool
	if !c.run("see who is there", "Live", &live, legs) {
		return
	}
	var present []dialog.Ref
	for i, leg := range legs {
		if live[i] {
			present = append(present, leg)
		}
	}
	there := len(slices.DeleteFunc(slices.Clone(live[:members]), func(live bool) bool { return !live }))
	bothLines, stop := live[members], stop || slices.Contains(live[members+1:], false)
	result := command.Result{Status: 488, Reason: "the conference has ended"}
	switch {
	case there < members:
		// Two need no focus, and one has nobody to talk to.
		c.dissolve(c.pairUp(present[:there])...)
	case bothLines && (asked != nil || stop):
		result = c.restore()
		c.dissolve()
	case stop:
		c.dissolve(c.pairUp([]dialog.Ref{c.Active.Host.Ref, c.Active.Guest.Ref})...)
	case c.control("keep", workflow.Now(c.ctx).Add(conferenceLease), targets(present)...).Status == 491:
		// The lease ran out, and a transfer has taken a leg since. Whoever is seated stays so.
		c.control("release", time.Time{}, targets(legs)...)
		c.over = true
	default:
		result.Reason = c.Active.Host.Name() + " has hung up the second line, so one of the calls has nowhere to go"
	}
	if asked != nil {
		c.tell(*asked, result)
		c.separate, c.separated = nil, &result
	}
}

// pairUp connects two legs if that is how many there are, and returns the legs that are then left over.
func (c *conference) pairUp(pair []dialog.Ref) []dialog.Ref {
	if len(pair) != 2 || !c.splice("pair", pair[0], pair[1]).OK() {
		return c.Legs()
	}
	return slices.DeleteFunc(c.Legs(), func(leg dialog.Ref) bool { return slices.Contains(pair, leg) })
}

// restore puts both calls back as they were. The edge hangs up on a party for whom that fails.
func (c *conference) restore() command.Result {
	outcome := done
	if len(c.Seats) < members {
		return outcome // nobody has been moved
	}
	for i, l := range []Line{c.Parked, c.Active} {
		name := "back/" + strconv.Itoa(i)
		result := c.splice(name, l.Host.Ref, l.Guest.Ref)
		if result.OK() && l.Held {
			result = c.hold(name, l)
		}
		if !result.OK() {
			outcome = result
		}
	}
	return outcome
}

// dissolve ends the calls to the focus and these legs, and lets go of everything.
func (c *conference) dissolve(leftOver ...dialog.Ref) {
	for _, leg := range slices.Concat(leftOver, c.Seats) {
		c.end(leg.Leg, watch.Target{Ref: leg})
	}
	c.control("release", time.Time{}, append(targets(append(c.Legs(), c.Seats...)), c.dialled...)...)
	c.over = true
}

func targets(legs []dialog.Ref) []watch.Target {
	all := make([]watch.Target, len(legs))
	for i, leg := range legs {
		all[i].Ref = leg
	}
	return all
}
