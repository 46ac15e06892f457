package act

import (
	"context"
	"encoding/json"
	"time"

	"go.temporal.io/sdk/client"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/bridge"
	"github.com/baton-sip/baton/services/transfers/internal/temporal"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// conference joins two calls of one party, or makes a three-way call of a consultation.
func (a *Actor) conference(ctx context.Context, r *Request) (Deed, error) {
	factory, id := a.Config.Get().Conference.Factory, bridge.ConferenceID(r.Asked)
	if factory == "" {
		return nil, errNoFocus
	} else if r.Leg.transferring() {
		return a.threeWay(ctx, r, workflow.Verb{Verb: workflow.Conference, To: factory})
	}
	order, err := a.lines(ctx, r, id)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (int, error) {
		order.Asked, order.Factory = *r.Asked, factory
		// The legs are taken here, briefly, so that a busy one is refused with nothing started.
		take := &command.Control{Until: time.Now().Add(30 * time.Second)}
		for _, leg := range order.Legs() {
			take.Claims = append(take.Claims, command.Claim{Ref: leg})
		}
		if r.Leg.Control.Transfer != id {
			if _, err := a.send(ctx, command.Command{ID: id + "/take", Transfer: id, Leg: r.Leg.ref(), Control: take}); err != nil {
				return 0, err
			}
		}
		if err := a.launch(ctx, id, bridge.ConferenceName, order); err != nil {
			return 0, err
		}
		result, err := a.update(ctx, id, bridge.JoinedUpdate, r)
		if temporal.Finished(err) {
			err = a.Temporal.GetWorkflow(ctx, id, "").Get(ctx, &result)
		}
		if err != nil {
			return 0, err
		}
		return Done, refusalIn(result)
	}, a.needTemporal(ctx)
}

// lines checks the two calls to join, and chooses the one that the host takes part on.
func (a *Actor) lines(ctx context.Context, r *Request, id string) (order bridge.Conference, err error) {
	active, parked := r.Leg, r.Other
	switch {
	case active.Control.Transfer == id: // a repeat, which only waits for the workflow
		return order, nil
	case parked.Leg == nil:
		return order, verb.InField("with", verb.Refuse(verb.Malformed, "name the party's second call"))
	case parked.Party != active.Party || parked.ID == active.ID || parked.ID == active.peer().Leg:
		return order, verb.InField("with", verb.Refuse(verb.Malformed, "the second call must be another of %s's own", active.name()))
	case active.PhoneHold && parked.PhoneHold:
		return order, verb.Refuse(verb.WrongState, "%s's phone holds both calls: resume one of them", active.name())
	}
	if order.Active, err = a.line(ctx, active); err != nil {
		return order, err
	}
	order.Parked, err = a.line(ctx, parked)
	if active.PhoneHold || (active.Hold && !parked.Holding()) {
		order.Active, order.Parked = order.Parked, order.Active
	}
	return order, verb.InField("with", err)
}

func (a *Actor) line(ctx context.Context, host Leg) (bridge.Line, error) {
	if err := host.free(); err != nil {
		return bridge.Line{}, err
	}
	guest, err := a.Leg(ctx, host.peer().Leg)
	if err != nil {
		return bridge.Line{}, err
	} else if guest.Hold { // a splice would end that hold, and the guest would be heard unawares
		return bridge.Line{}, verb.Refuse(verb.WrongState, "%s has the call on hold", guest.name())
	}
	return bridge.Line{Host: host.party(), Guest: guest.party(), Held: host.Hold}, nil
}

func (a *Actor) update(ctx context.Context, id, name string, r *Request, args ...any) (result command.Result, err error) {
	handle, err := a.Temporal.UpdateWorkflow(ctx, client.UpdateWorkflowOptions{
		WorkflowID: id, UpdateID: r.Asked.ID, UpdateName: name, Args: args, WaitForStage: client.WorkflowUpdateStageCompleted,
	})
	if err == nil {
		err = handle.Get(ctx, &result)
	}
	return result, err
}

// separate undoes the conference that the log says the leg is in.
func (a *Actor) separate(ctx context.Context, r *Request) (Deed, error) {
	id, outside := r.Leg.Control.Transfer, verb.Refuse(verb.WrongState, "%s's call is in no conference that Baton joined", r.Leg.name())
	if r.Leg.transferring() {
		return a.threeWay(ctx, r, workflow.Verb{Verb: workflow.Separate})
	} else if !bridge.IsConference(id) {
		return nil, outside
	}
	return func(ctx context.Context) (int, error) {
		result, err := a.update(ctx, id, bridge.SeparateUpdate, r, r.Asked)
		if temporal.Finished(err) {
			return 0, outside
		} else if err != nil {
			return 0, err
		}
		return Done, refusalIn(result)
	}, a.needTemporal(ctx)
}

// threeWay has a transfer's own workflow take its consultation to the focus, or back.
func (a *Actor) threeWay(ctx context.Context, r *Request, signal workflow.Verb) (Deed, error) {
	l, id, join := r.Leg, r.Leg.Control.Transfer, signal.Verb == workflow.Conference
	before := consultation(l.Group.Transfer(id))
	if before == 0 || l.Group.Transfer(id).Record.Leg != l.ID {
		return nil, verb.Refuse(verb.Busy, "the call is being transferred, and only a consulting transferor can make it a three-way call")
	}
	if seated, err := a.seated(ctx, l); err != nil {
		return nil, err
	} else if seated && join {
		return nil, verb.Refuse(verb.WrongState, "the consultation is a three-way call already")
	} else if !seated && !join {
		return nil, verb.Refuse(verb.WrongState, "the consultation is no three-way call")
	}
	return func(ctx context.Context) (int, error) {
		signal.Key, signal.By = r.Asked.ID, r.Asked.By
		if err := a.Temporal.SignalWorkflow(ctx, id, "", workflow.VerbSignal, signal); err != nil {
			return 0, err
		}
		return Done, a.await(ctx, l, "the phones or the focus are slow to answer", func(now Leg) (bool, error) {
			if t := now.Group.Transfer(id); t == nil || t.Record.State.Ended() {
				return true, verb.Refuse(487, "the transfer has ended")
			} else if consultation(t) <= before {
				return false, nil
			}
			seated, err := a.seated(ctx, now)
			if err == nil && seated != join {
				err = verb.Refuse(502, "the focus or a phone refused, and the consultation goes on as it was")
			}
			return true, err
		})
	}, a.needTemporal(ctx)
}

// consultation returns the number of the wait in which a transfer's consultation rests, or 0 if it is doing anything else.
func consultation(t *dialog.Transfer) int {
	var w watch.Watch
	if t == nil || t.Record.State != schemas.TransferConsulting || json.Unmarshal(t.Watch, &w) != nil || !w.Until.TransferorGone {
		return 0
	}
	return w.N
}

// seated reports whether a leg is connected to a focus (RFC 4579 section 3.2).
func (a *Actor) seated(ctx context.Context, l Leg) (bool, error) {
	if l.peer().Leg == "" {
		return false, nil
	}
	peer, err := a.Leg(ctx, l.peer().Leg)
	return err == nil && sipmsg.ParseAddress(peer.Contact).Params.Has("isfocus"), err
}
