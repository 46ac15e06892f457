package start

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"go.temporal.io/api/enums/v1"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Request is a transfer that somebody other than the transferor's phone asks for.
type Request struct {
	control.Transfer
	Origin schemas.Origin
	// As is the account whose rights decide what may be dialled.
	As config.Account
	// Referrer, if set, is told of the transfer's progress. Its REFER must have been accepted.
	Referrer *watch.Referrer
}

// Start starts a transfer, and returns once its record can be read.
func (s *Starter) Start(ctx context.Context, req Request) (schemas.Transfer, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := check(&req.TransferRequest); err != nil {
		return schemas.Transfer{}, err
	}
	id := ident.TransferOn(req.Leg, req.Key)
	if record, err := s.dialogs().Transfer(ctx, id); !bus.NotFound(err) {
		return record, err
	}
	o, err := s.orderFor(ctx, id, req)
	if err != nil {
		return schemas.Transfer{}, err
	}
	if s.Temporal.Confirm(ctx) != nil {
		return schemas.Transfer{}, errTemporalDown
	}
	// The legs are taken here, briefly, so that a busy one is refused at once and leaves no record.
	take := command.Command{ID: id + "/take", Transfer: id, Leg: o.Transferor.Ref, Control: &command.Control{Claims: o.Claims(), Until: time.Now().Add(30 * time.Second)}}
	if taken, err := command.Do(ctx, s.NATS, take); err != nil {
		return schemas.Transfer{}, err
	} else if !taken.OK() {
		return schemas.Transfer{}, inField("leg", bus.Errorf(http.StatusConflict, "%s", taken.Reason))
	}
	if err := s.launch(ctx, o, enums.WORKFLOW_ID_REUSE_POLICY_REJECT_DUPLICATE); err != nil {
		return schemas.Transfer{}, err // the legs stay taken for now, since the workflow may have started all the same
	}
	for range 200 {
		if record, err := s.dialogs().Transfer(ctx, id); err == nil {
			return record, nil
		} else if !bus.Sleep(ctx, 10*time.Millisecond) {
			break
		}
	}
	return o.Record(time.Now().UTC()), nil
}

func check(req *schemas.TransferRequest) error {
	req.Kind, req.Method = cmp.Or(req.Kind, schemas.Blind), cmp.Or(req.Method, schemas.MethodAuto)
	if _, ok := ident.PartitionOf(req.Leg); !ok {
		return inField("leg", bus.Errorf(http.StatusNotFound, "%q is not the id of a leg", req.Leg))
	}
	switch attended := req.Kind == schemas.Attended; {
	case attended && req.With == "":
		return invalid("with", "an attended transfer needs the transferor's leg in the other call")
	case attended && req.To != "":
		return invalid("to", "an attended transfer has with, and no to")
	case attended:
		return nil
	case req.With != "":
		return invalid("with", "only an attended transfer has with")
	}
	return checkTarget(req.To)
}

func checkTarget(to string) error {
	u, err := sipmsg.ParseURI(to)
	switch {
	case err != nil:
		return invalid("to", "%v", err)
	case !u.IsCall() || u.Params.Has("method") || strings.ContainsAny(to, `<>"`):
		return invalid("to", "the target must be a sip, sips or tel URI that can be called")
	}
	return nil
}

func (s *Starter) orderFor(ctx context.Context, id string, req Request) (*workflow.Order, error) {
	transferor, err := s.leg(ctx, req.Leg)
	if err != nil {
		return nil, inField("leg", err)
	}
	if transferor.relaying() {
		return nil, inField("leg", bus.Errorf(http.StatusConflict, "the phones are transferring this call themselves"))
	}
	o, err := s.order(ctx, id, transferor)
	if err != nil {
		return nil, inField("leg", err)
	}
	o.Kind, o.Method, o.To, o.Origin, o.As, o.Referrer = req.Kind, req.Method, req.To, req.Origin, req.As, req.Referrer
	switch req.Kind {
	case schemas.Blind:
		return o, s.readReplaces(ctx, o)
	case schemas.Consult:
		return o, nil
	}
	with, err := s.leg(ctx, req.With)
	if err != nil {
		return nil, inField("with", err)
	} else if with.Party != transferor.Party {
		return nil, invalid("with", "that is a leg of %s, and it must be the transferor's own", with.Party)
	}
	o.To, err = s.attend(ctx, o, with)
	return o, inField("with", err)
}
