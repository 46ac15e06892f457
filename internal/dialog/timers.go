package dialog

import (
	"slices"
	"time"

	"github.com/baton-sip/baton/schemas"
)

// The fold's timers are fixed, so that a replay gives the same result under any configuration.
const (
	// ringing outlasts the longest Timer C that the edge allows, and its CANCEL.
	ringing = 6 * time.Minute
	// linger outlasts retransmissions: 64*T1 (RFC 3261 section 17.2.2).
	linger = 33 * time.Second
	// idle ends a call that has no session timer and has been silent.
	idle = 24 * time.Hour
	// SubscriptionLife is how long a refer subscription lasts without a refresh.
	SubscriptionLife = 10 * time.Minute
	// notifyGrace is how long a party gets to report a referred call that Baton saw finish.
	notifyGrace = time.Second
	// callGrace is how long a late NOTIFY or the referred call may follow the end of the subscription.
	callGrace = 2 * time.Second
	// relayedStuck is when a relayed transfer counts as stuck.
	relayedStuck = 30 * time.Second
	// abandoned is how long after its deadline a transfer ends if its workflow never says.
	abandoned = time.Hour
)

// refreshSession restarts a leg's timer from a 2xx to an INVITE or UPDATE (RFC 4028 section 8.3).
func (l *Leg) refreshSession(m *message) {
	if !l.Confirmed() {
		return
	}
	l.SessionExpires, _ = m.Number("Session-Expires")
	l.Due = m.now.Add(time.Duration(l.SessionExpires)*time.Second + linger)
	l.stillAlive(m.now)
}

func (l *Leg) stillAlive(now time.Time) {
	if l.Confirmed() && l.SessionExpires == 0 {
		l.Due = now.Add(idle)
	} else if !l.Live() {
		l.Due = now.Add(linger)
	}
}

// Due returns when Tick next has something to do. It is zero only for an empty group.
func (g *Group) Due() (due time.Time) {
	consider := func(t time.Time) {
		if !t.IsZero() && (due.IsZero() || t.Before(due)) {
			due = t
		}
	}
	for _, c := range g.Calls {
		if c.Inviting {
			consider(c.Due)
		} else if !c.EndedAt.IsZero() {
			consider(c.forgetAt())
		}
		consider(c.Control.Until)
		for _, l := range c.Legs {
			if l.Live() {
				consider(l.Due)
			}
			consider(l.Control.Until)
			for _, r := range l.Referrals {
				consider(r.SettleAt)
			}
		}
	}
	for _, t := range g.Transfers {
		consider(t.Due)
		consider(t.StuckAt)
	}
	return due
}

// forgetAt returns when nothing can need an ended call any more.
func (c *Call) forgetAt() time.Time {
	times := append(make([]time.Time, 0, 8), c.Due, c.Control.Until)
	for _, l := range c.Legs {
		times = append(times, l.Due, l.Control.Until)
		for _, r := range l.Referrals {
			if times = append(times, r.SettleAt); !r.Closed {
				times = append(times, r.Expires)
			}
		}
	}
	return slices.MaxFunc(times, time.Time.Compare)
}

func passed(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }

// Tick fires the timers that are due by now, and forgets what ended long enough
// before. Whatever it ends stays in the group until a later Tick.
func (g *Group) Tick(now time.Time) {
	for _, c := range g.Calls {
		if c.Inviting && passed(c.Due, now) {
			c.finish(408, now)
			g.Revision++
		}
		if passed(c.Control.Until, now) {
			c.Control = Control{}
		}
		for _, l := range c.Legs {
			g.tickLeg(c, l, now)
		}
	}
	g.settle(now)
	g.Transfers = slices.DeleteFunc(g.Transfers, func(t *Transfer) bool { return g.tickTransfer(t, now) })
	g.Calls = slices.DeleteFunc(g.Calls, func(c *Call) bool { return !c.EndedAt.IsZero() && passed(c.forgetAt(), now) })
}

func (g *Group) tickLeg(c *Call, l *Leg, now time.Time) {
	if passed(l.Due, now) {
		g.terminate(c, l, schemas.ReasonTimeout, 0, now)
	}
	if passed(l.Control.Until, now) {
		l.Control = Control{}
	}
	for _, r := range l.Referrals {
		if passed(r.SettleAt, now) {
			r.settle()
			l.stillAlive(now)
			g.Revision++
		}
	}
}
