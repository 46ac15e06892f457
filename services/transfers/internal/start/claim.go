package start

import (
	"context"
	"net/http"
	"strings"
	"time"

	"go.temporal.io/api/enums/v1"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Claim starts the workflow for a phone's REFER, which the edge holds meanwhile.
// On any error the edge relays the REFER.
func (s *Starter) Claim(ctx context.Context, offer command.Offer) (none struct{}, err error) {
	cfg := s.Config.Get().Transfers
	defer s.starting.Add(-1)
	if int(s.starting.Add(1)) > cfg.Starting || s.Backlog() > 4*cfg.Starting {
		return none, bus.Errorf(http.StatusServiceUnavailable, "too many transfers at once")
	} else if !s.Temporal.Up() {
		return none, errTemporalDown
	}
	ctx, cancel := context.WithTimeout(ctx, cfg.Claim)
	defer cancel()
	refer, err := sipmsg.Parse(offer.Message)
	if err != nil {
		return none, err
	}
	transferor, err := s.leg(ctx, offer.Transferor.Leg)
	if err != nil {
		return none, err
	}
	o, err := s.order(ctx, ident.Transfer(offer.Transferor.CallID, offer.Key), transferor)
	if err != nil {
		return none, err
	}
	cseq, _ := refer.CSeq()
	o.Origin, o.As, o.To = schemas.FromPhone, offer.Account, sipmsg.ParseAddress(refer.Get("Refer-To")).URI
	o.Referrer, o.Offer = &watch.Referrer{Leg: offer.Leg, Referral: cseq}, &workflow.Offer{Key: offer.Key, Edge: offer.Edge}
	if by := refer.Get("Referred-By"); by != "" {
		if o.ReferredBy = by; len(refer.Body) > 0 {
			o.TokenType, o.Token = refer.Get("Content-Type"), refer.Body
		} else if !strings.Contains(by, "<") { // some servers need the brackets (RFC 8217)
			o.ReferredBy = sipmsg.ParseAddress(by).String()
		}
	}
	if seconds, ok := refer.Number("Expires"); ok && seconds > 0 {
		o.Deadline = min(o.Deadline, time.Duration(seconds)*time.Second)
	}
	if err := s.readReplaces(ctx, o); err != nil {
		return none, err
	}
	// An edge that died holding the REFER gets it again, and the first run may have given up by then.
	return none, s.launch(ctx, o, enums.WORKFLOW_ID_REUSE_POLICY_ALLOW_DUPLICATE)
}

// readReplaces makes an order attended if its target embeds Replaces. A dialog
// that Baton does not carry is left for the transferee to replace as asked.
func (s *Starter) readReplaces(ctx context.Context, o *workflow.Order) error {
	target, _ := sipmsg.ParseURI(o.To)
	id := sipmsg.ParseReplaces(target.Header("Replaces"))
	if id.CallID == "" {
		return nil
	}
	o.Kind = schemas.Attended
	g, err := s.dialogs().Group(ctx, query.GroupRequest{CallID: id.CallID, Fresh: true})
	if bus.NotFound(err) {
		return nil
	} else if err != nil {
		return err
	}
	// Phones get the tags the wrong way round, or leave them out, so the transferor's own leg decides.
	for c, l := range g.Legs {
		tagged := func(tag string) bool { return tag == "" || tag == l.LocalTag || tag == l.RemoteTag }
		own := l.Account == o.Transferor.Account && (l.Party == o.Transferor.AOR || l.LocalTag == id.RemoteTag)
		if !own || l.ID == o.Transferor.Leg || !tagged(id.LocalTag) || !tagged(id.RemoteTag) {
			continue
		}
		if l.Live() || c.Status == 487 { // the workflow makes up for a call that was cancelled too soon
			party, err := s.attend(ctx, o, leg{g, c, l})
			if named, err := sipmsg.ParseURI(party); err == nil {
				named.Query = target.Query
				o.To = named.String()
			}
			return err
		}
	}
	return nil
}
