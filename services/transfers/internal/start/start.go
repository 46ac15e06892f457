// Package start turns a request for a transfer into a running workflow, and passes verbs to it.
package start

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	sdk "go.temporal.io/sdk/temporal"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/temporal"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Starter is safe for concurrent use.
type Starter struct {
	Config   *config.Live
	NATS     *nats.Conn
	Temporal *temporal.Client
	// Backlog says how many running transfers wait for this replica, which come before new ones.
	Backlog func() int

	starting atomic.Int64
}

func (s *Starter) dialogs() query.Client { return query.Client{NATS: s.NATS} }

// leg is a leg with what it belongs to.
type leg struct {
	group *dialog.Group
	call  *dialog.Call
	*dialog.Leg
}

func (l leg) party() watch.Party { return watch.PartyOf(l.group, l.call, l.Leg) }

// relaying reports whether the leg is in a relayed transfer. One that is stuck does not count, since nobody can cancel it.
func (l leg) relaying() bool {
	return slices.ContainsFunc(l.group.Transfers, func(t *dialog.Transfer) bool {
		r := t.Record
		return r.Origin == schemas.FromRelay && !r.State.Ended() && !r.Stuck && (r.Leg == l.ID || t.Transferee == l.ID)
	})
}

// leg returns the leg with this id, from one of the known groups or else from dialogs.
func (s *Starter) leg(ctx context.Context, id string, known ...*dialog.Group) (leg, error) {
	for _, g := range known {
		if c, l := g.Leg(id); l != nil {
			return leg{g, c, l}, nil
		}
	}
	g, err := s.dialogs().Group(ctx, query.GroupRequest{ID: id, Fresh: true})
	if err != nil && !bus.NotFound(err) {
		return leg{}, err
	} else if err == nil {
		if c, l := g.Leg(id); l != nil {
			return leg{g, c, l}, nil
		}
	}
	return leg{}, bus.Errorf(http.StatusNotFound, "no live call has the leg %q", id)
}

// peer returns the leg at the other end of an established call.
func (s *Starter) peer(ctx context.Context, l leg) (leg, error) {
	ref := l.group.Peer(l.call, l.Leg)
	switch {
	case l.Control.Transfer != "" && ref.Leg == "":
		return leg{}, bus.Errorf(http.StatusConflict, "the call is being transferred already")
	case !l.Confirmed() || ref.Leg == "":
		return leg{}, bus.Errorf(http.StatusConflict, "the leg is %s, and only an answered call can be transferred", l.State)
	}
	return s.leg(ctx, ref.Leg, l.group)
}

// order returns an order to transfer the peer of a leg.
func (s *Starter) order(ctx context.Context, id string, transferor leg) (*workflow.Order, error) {
	transferee, err := s.peer(ctx, transferor)
	if err != nil {
		return nil, err
	}
	cfg := s.Config.Get()
	o := &workflow.Order{
		ID: id, Kind: schemas.Blind, Method: schemas.MethodAuto, Transferor: transferor.party(), Transferee: transferee.party(),
		Ring: cfg.Transfers.Ring, Stuck: cfg.Transfers.Stuck, Deadline: cfg.Transfers.Deadline,
		Consultation: cfg.Transfers.Consultation, LastResort: cfg.Transfers.LastResort, Searchable: s.Temporal.Searchable(),
	}
	o.ReferredBy = o.Transferor.Address
	if ui := cfg.Temporal.UI; ui != "" {
		o.URL = strings.TrimSuffix(ui, "/") + "/namespaces/" + url.PathEscape(s.Temporal.Config.Namespace) + "/workflows/" + id
	}
	return o, nil
}

// attend makes an order attended. with is the transferor's leg in the other call, which may still be ringing.
func (s *Starter) attend(ctx context.Context, o *workflow.Order, with leg) (target string, err error) {
	o.Kind, o.With = schemas.Attended, with.group.Ref(with.Leg)
	if (with.call.Inviting || (with.call.Status == 487 && o.Origin == schemas.FromPhone)) && with.Direction == schemas.Initiator {
		o.Target = watch.Target{Ref: dialog.Ref{CallID: with.group.CallID}, Call: with.call.ID}
		return with.call.To, nil
	}
	peer, err := s.peer(ctx, with)
	if err != nil {
		return "", err
	}
	if with.ID == o.Transferor.Leg || with.ID == o.Transferee.Leg {
		return "", bus.Errorf(http.StatusUnprocessableEntity, "an attended transfer joins two different calls")
	}
	o.Target = watch.Target{Ref: peer.group.Ref(peer.Leg)}
	return peer.Party, nil
}

// launch starts an order's workflow. One that has been started before counts as started.
func (s *Starter) launch(ctx context.Context, o *workflow.Order, reuse enums.WorkflowIdReusePolicy) error {
	record := o.Record(time.Now())
	_, err := s.Temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: o.ID, TaskQueue: s.Temporal.Config.TaskQueue, EnableEagerStart: true, WorkflowIDReusePolicy: reuse,
		// How long a task stays with a worker that has died.
		WorkflowTaskTimeout:   6 * time.Second,
		TypedSearchAttributes: sdk.NewSearchAttributes(o.Attributes(&record)...),
		StaticSummary:         workflow.Plain(fmt.Sprintf("%s: %s transfers %s to %s", o.Kind, o.Transferor.Name(), o.Transferee.Name(), dialog.Name(record.Target))),
	}, workflow.Name, o)
	if _, started := errors.AsType[*serviceerror.WorkflowExecutionAlreadyStarted](err); err != nil && !started {
		return bus.Errorf(http.StatusServiceUnavailable, "Temporal did not start the transfer: %v", err)
	}
	return nil
}

var errTemporalDown = bus.Errorf(http.StatusServiceUnavailable, "Temporal cannot be reached, and transfers need it")

// inField names the part of a request that a refusal is about.
func inField(field string, err error) error {
	if refusal, ok := errors.AsType[*bus.Error](err); ok && refusal.Code < 500 {
		return &bus.Error{Code: refusal.Code, Field: field, Message: refusal.Message}
	}
	return err
}

func invalid(field, format string, args ...any) error {
	return inField(field, bus.Errorf(http.StatusUnprocessableEntity, format, args...))
}
