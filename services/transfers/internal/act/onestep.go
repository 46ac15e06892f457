package act

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/bridge"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
)

// The verbs in this file need no workflow, and so work while Temporal is down.

// clear ends a leg, or deflects it.
func (a *Actor) clear(r *Request) (Deed, error) {
	l, clear := r.Leg, &command.Clear{Status: r.Status}
	if r.Name == verb.Deflect {
		clear.Status, clear.Contact = cmp.Or(r.Status, 302), r.To
	}
	// To its controller, a call that Baton is making is one that the phone has placed.
	making := bridge.IsCall(l.Control.Transfer)
	switch {
	case l.repeats(r.Asked.ID):
	case !l.Live():
		return nil, l.wrongState("a live call can be ended")
	case clear.Status != 0 && !l.ringing():
		return nil, l.wrongState("an incoming call that rings can be refused or deflected")
	case r.Method == sipmsg.Bye && !l.Confirmed():
		return nil, l.wrongState("an answered call can be ended by BYE")
	case r.Method == sipmsg.Cancel && !making && (l.Confirmed() || l.ringing()):
		return nil, l.wrongState("an outgoing call that has no answer can be cancelled")
	}
	clear.Unanswered = clear.Status != 0 || (r.Method == sipmsg.Cancel && !making)
	return func(ctx context.Context) (int, error) {
		_, err := a.send(ctx, command.Command{ID: r.Asked.ID, Leg: l.ref(), Clear: clear})
		return Done, err
	}, nil
}

// talk asks a phone to answer or resume by itself, which it must have offered in Allow-Events.
func (a *Actor) talk(ctx context.Context, r *Request) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := a.send(ctx, command.Command{ID: r.Asked.ID + "/talk", Leg: r.Leg.ref(), Inject: &command.Inject{
		Method: sipmsg.Notify, Headers: []sipmsg.Header{{Name: "Event", Value: "talk"}, {Name: "Subscription-State", Value: "active"}},
	}})
	return err
}

// answer asks a phone to answer, and succeeds only if it does.
func (a *Actor) answer(r *Request) (Deed, error) {
	l := r.Leg
	if !l.ringing() && !l.repeats(r.Asked.ID) && !l.repeats(r.Asked.ID+"/talk") {
		return nil, l.wrongState("an incoming call that rings can be answered")
	}
	return func(ctx context.Context) (int, error) {
		if !l.Features.Has(dialog.SupportsTalk) || a.talk(ctx, r) != nil {
			// Busy means that it has stopped ringing, perhaps by answering.
			if result, err := a.send(ctx, command.Command{ID: r.Asked.ID, Leg: l.ref(), Reoffer: &command.Reoffer{}}); err != nil && result.Status != verb.Busy {
				return 0, err
			}
		}
		return Done, a.await(ctx, l, l.name()+"'s phone did not answer by itself, and rings on", func(now Leg) (bool, error) {
			for _, other := range now.Call.Legs { // a call that is offered again has a new leg
				if other.Direction == schemas.Recipient && other.URI == l.URI && other.Invite() != nil && sipmsg.IsSuccess(other.Invite().Status) {
					return true, nil
				}
			}
			switch {
			case now.Call.Inviting:
				return false, nil
			case sipmsg.IsSuccess(now.Call.Status):
				return true, verb.Refuse(487, "another phone answered the call")
			}
			return true, verb.Refuse(now.Call.Status, "the call ended unanswered: %s", sipmsg.StatusText(now.Call.Status))
		})
	}, nil
}

// hold holds or retrieves a leg's peer. Only the phone can end a hold of its own.
func (a *Actor) hold(r *Request) (Deed, error) {
	l, on := r.Leg, r.Name == verb.Hold
	switch err := l.connected(); {
	case l.repeats(r.Asked.ID), l.repeats(r.Asked.ID + "/talk"):
	case l.transferring():
		return nil, verb.Refuse(verb.Busy, "the call is being transferred")
	case err != nil:
		return nil, err
	case on && l.Holding():
		return nil, verb.Refuse(verb.WrongState, "%s has the call on hold already", l.name())
	case !on && !l.Holding():
		return nil, verb.Refuse(verb.WrongState, "%s does not have the call on hold", l.name())
	case l.PhoneHold && !l.Features.Has(dialog.SupportsTalk):
		return nil, verb.Refuse(verb.WrongState, "%s's phone made this hold itself and does not offer the talk event: resume the call on the phone", l.name())
	}
	return func(ctx context.Context) (int, error) {
		if on || l.Hold {
			if _, err := a.send(ctx, command.Command{ID: r.Asked.ID, Leg: l.ref(), Hold: &command.Hold{On: on}}); err != nil {
				return 0, err
			}
		}
		if on || !l.PhoneHold {
			return Done, nil
		} else if err := a.talk(ctx, r); err != nil {
			return 0, err
		}
		return Done, a.await(ctx, l, l.name()+"'s phone did not resume the call", func(now Leg) (bool, error) {
			return !now.PhoneHold, now.connected()
		})
	}, nil
}

// dtmf sends the leg's peer one INFO for each digit, in turn.
func (a *Actor) dtmf(r *Request) (Deed, error) {
	return func(ctx context.Context) (int, error) {
		for i, digit := range r.Digits {
			if _, err := a.send(ctx, command.Command{ID: r.Asked.ID + "/" + strconv.Itoa(i), Leg: r.Leg.peer(), Inject: &command.Inject{
				Method: sipmsg.Info, ContentType: "application/dtmf-relay", Body: []byte("Signal=" + string(digit) + "\r\nDuration=160\r\n"),
			}}); err != nil {
				return 0, verb.Refuse(verb.RefusalOf(err).Status, "digit %d was not taken: %v", i+1, err)
			}
		}
		return Done, nil
	}, r.Leg.connected()
}

// unsubscribe ends a subscription while it plans, since only the notifier knows whether there is one.
func (a *Actor) unsubscribe(ctx context.Context, r *Request) (Deed, error) {
	end := command.SubscriptionEnd{Subscription: command.Subscription{Subscriber: r.Asked.Party, Dialog: r.Dialog}, Event: r.Event, EventID: r.EventID}
	for {
		switch result, err := command.EndSubscription.Call(ctx, a.NATS, end); {
		case err == nil && result.OK():
			return func(context.Context) (int, error) { return Done, nil }, nil
		case err == nil:
			return nil, verb.Refuse(verb.NoDialog, "%s has no such subscription with Baton", dialog.Name(r.Asked.Party))
		case bus.Code(err) < 500 || !bus.Sleep(ctx, 200*time.Millisecond):
			return nil, err
		}
	}
}
