package act

import (
	"context"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// Leg is a leg with what it belongs to. The zero Leg stands for none.
type Leg struct {
	Group *dialog.Group
	Call  *dialog.Call
	*dialog.Leg
}

func (l Leg) ref() dialog.Ref    { return l.Group.Ref(l.Leg) }
func (l Leg) peer() dialog.Ref   { return l.Group.Peer(l.Call, l.Leg) }
func (l Leg) party() watch.Party { return watch.PartyOf(l.Group, l.Call, l.Leg) }
func (l Leg) name() string       { return dialog.Name(l.Party) }

func (l Leg) ringing() bool {
	return l.Direction == schemas.Recipient && l.Live() && !l.Confirmed()
}

// transferring reports whether a transfer has the leg.
func (l Leg) transferring() bool {
	_, ok := ident.PartitionOf(l.Control.Transfer)
	return ok
}

// repeats reports whether a command has been done to the leg, whose state is then no reason to refuse it.
func (l Leg) repeats(id string) bool { return l.Result(id) != 0 || l.Caused(id) != nil }

func (l Leg) wrongState(only string) error {
	return verb.Refuse(verb.WrongState, "%s's leg is %s, and only %s", l.name(), l.State, only)
}

// connected refuses a leg that has nobody at its other end.
func (l Leg) connected() error {
	switch {
	case !l.Confirmed():
		return l.wrongState("an answered call will do")
	case l.peer().Leg == "":
		return verb.Refuse(verb.WrongState, "%s's leg is connected to nobody just now", l.name())
	}
	return nil
}

// free refuses a leg that is not in an ordinary, answered call.
func (l Leg) free() error {
	if l.Control.Transfer != "" {
		return verb.Refuse(verb.Busy, "%s's call is in a transfer or a conference, or is still being made", l.name())
	}
	return l.connected()
}

// Leg returns the leg with this id.
func (a *Actor) Leg(ctx context.Context, id string) (Leg, error) {
	g, err := a.Dialogs().Group(ctx, query.GroupRequest{ID: id, Fresh: true})
	if err != nil && !bus.NotFound(err) {
		return Leg{}, err
	} else if err == nil {
		if c, l := g.Leg(id); l != nil {
			return Leg{g, c, l}, nil
		}
	}
	return Leg{}, verb.Refuse(verb.NoDialog, "no live call has the leg %q", id)
}

// Select returns a party's live leg in a dialog, on one device if that is given.
// An empty tag matches any, and controllers get the tags either way round.
func (a *Actor) Select(ctx context.Context, party, device string, id sipmsg.DialogID) (Leg, error) {
	unknown := verb.Refuse(verb.NoDialog, "%s has no such dialog", dialog.Name(party))
	if id.CallID == "" || id.LocalTag+id.RemoteTag == "" {
		return Leg{}, unknown
	}
	g, err := a.Dialogs().Group(ctx, query.GroupRequest{CallID: id.CallID, Fresh: true})
	if bus.NotFound(err) {
		return Leg{}, unknown
	} else if err != nil {
		return Leg{}, err
	}
	fits := func(want, have string) bool { return want == "" || want == have }
	for _, id := range []sipmsg.DialogID{id, id.Reverse()} {
		for c, l := range g.Legs {
			own := l.Party == party && (l.Device == "" || fits(device, l.Device))
			if own && l.Live() && !c.Usage && fits(id.LocalTag, l.LocalTag) && fits(id.RemoteTag, l.RemoteTag) {
				return Leg{g, c, l}, nil
			}
		}
	}
	return Leg{}, unknown
}
