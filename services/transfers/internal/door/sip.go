package door

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/transfers/internal/act"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/verb"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// deciding bounds the time to a response, for which the edge waits a little longer.
const deciding = 3500 * time.Millisecond

// offered is a REFER or a FEEDBACK that the edge holds.
type offered struct {
	*Door
	offer command.Offer
	req   *sipmsg.Message
	act.Request
}

// Offer serves command.OfferControl.
func (d *Door) Offer(ctx context.Context, offer command.Offer) (none struct{}, err error) {
	o := &offered{Door: d, offer: offer}
	if o.req, err = sipmsg.Parse(offer.Message); err != nil {
		return none, err
	}
	o.Verb, err = verb.Parse(o.req)
	by := "anonymous"
	if offer.Account != "" {
		by = string(offer.Account)
	}
	o.Asked = audit.New(offer.Key, o.Name, by, o.Via)
	o.Asked.Party = offer.User
	o.Phone, o.AutoAnswer = cmp.Or(offer.Device, offer.Phone, offer.User), offer.AutoAnswer
	o.Controller, o.As = offer.Account, config.UserAccount(dialog.Name(offer.User))
	status, err := o.serve(ctx, err)
	d.tell(ctx, *o.Asked, status, err)
	return none, nil
}

// serve answers the request and does its verb. unread is what reading the verb gave.
func (o *offered) serve(ctx context.Context, unread error) (int, error) {
	if err := o.authorize(); err != nil {
		return 0, o.refuse(ctx, err)
	}
	// A phone may know features that Baton does not. Baton is the far end of any dialog that the request is in.
	if o.offer.RemoteCC && o.req.ToTag() == "" && (unread == nil || verb.RefusalOf(unread).Status == verb.Unsupported) {
		return o.forward(ctx)
	}
	if unknown := o.unknownExtensions(); unknown != "" {
		return 0, o.refuse(ctx, verb.Refuse(420, "Baton lacks an extension that the request requires"), sipmsg.Header{Name: "Unsupported", Value: unknown})
	} else if unread != nil {
		return 0, o.refuse(ctx, unread)
	}
	deed, err := o.plan(ctx)
	if err != nil {
		return 0, o.refuse(ctx, err)
	} else if o.req.Method == sipmsg.Feedback {
		return o.feedback(ctx, deed)
	} else if err := o.accept(ctx); err != nil {
		return 0, err
	}
	return do(ctx, deed)
}

// authorize follows draft-mahy-sip-remote-cc-00 section 8. The edge has proven the sender's account.
func (o *offered) authorize() error {
	cfg, user := o.Config.Get(), dialog.Name(o.offer.User)
	controller, isUser := o.Controller.User()
	_, isTrunk := o.Controller.Trunk()
	switch {
	case !o.offer.Guarded:
		return nil
	case !o.offer.Flow.Transport.Secure():
		return verb.Refuse(verb.Forbidden, "remote control needs TLS")
	case isUser && cfg.MayControl(controller, user), isTrunk && cfg.Peer(o.Controller).IsTrusted():
		return nil
	}
	return verb.Refuse(verb.Forbidden, "%s has no grant to control %s", o.Asked.By, user)
}

func (o *offered) unknownExtensions() string {
	return strings.Join(slices.DeleteFunc(o.req.List("Require"), func(tag string) bool {
		return !sipmsg.IsToken(tag) || slices.Contains([]string{"remotecc", "norefersub", "tdialog", "replaces", "gruu"}, strings.ToLower(tag))
	}), ", ")
}

func (o *offered) plan(ctx context.Context) (deed act.Deed, err error) {
	ctx, cancel := context.WithTimeout(ctx, deciding)
	defer cancel()
	if o.Dialog.CallID != "" && o.Name != verb.Unsubscribe {
		if o.Leg, err = o.Select(ctx, o.offer.User, o.offer.Device, o.Dialog); err != nil {
			return nil, err
		}
		if o.Name != verb.Call && o.Name != verb.CallFocus { // which are about the call that they place
			about(o.Asked, o.Leg)
		}
	}
	if o.With.CallID != "" {
		if o.Other, err = o.Select(ctx, o.offer.User, o.offer.Device, o.With); err != nil {
			return nil, err
		}
	}
	return o.Plan(ctx, &o.Request)
}

// respond has the edge answer or forward the request. Only the first call counts.
func (o *offered) respond(ctx context.Context, r command.Respond) error {
	ctx, cancel := context.WithTimeout(ctx, deciding)
	defer cancel()
	if r.Offer = o.offer.Key; o.To != "" && r.Status < 300 {
		r.Reach = &command.Reach{To: o.To, As: []config.Account{o.As, o.Controller}}
	}
	result, err := command.Do(ctx, o.NATS, command.Command{ID: o.Asked.ID + "/respond", Leg: o.offer.Leg, Edge: o.offer.Edge, Respond: &r})
	switch {
	case err != nil, result.OK():
		return err
	case result.Status == command.Gone:
		return verb.Refuse(verb.Unavailable, "the edge had stopped waiting for a decision")
	}
	return verb.Refuse(result.Status, "%s", result.Reason)
}

// refuse answers with a refusal, and returns it.
func (o *offered) refuse(ctx context.Context, err error, headers ...sipmsg.Header) error {
	refusal := verb.RefusalOf(err)
	if refusal.Status == 415 {
		headers = append(headers, sipmsg.Header{Name: "Accept", Value: verb.KPML})
	}
	// If this fails, the edge refuses the request by itself.
	_ = o.respond(ctx, command.Respond{Status: refusal.Status, Headers: append(headers, sipmsg.Warning(refusal.Why))})
	return err
}

// forward leaves the request to a phone that does remote call control itself.
func (o *offered) forward(ctx context.Context) (int, error) {
	if o.req.Method == sipmsg.Refer && o.offer.Phones > 1 && !verb.Subscribes(o.req) { // section 4.2
		return 0, o.refuse(ctx, verb.Refuse(verb.Malformed, "with norefersub this REFER could fork: send it to one phone's GRUU"))
	}
	return act.Started, o.respond(ctx, command.Respond{Forward: true})
}

// accept answers a REFER, and opens its subscription if it has one (RFC 3515 section 2.4.4).
func (o *offered) accept(ctx context.Context) error {
	if !verb.Subscribes(o.req) {
		return o.respond(ctx, command.Respond{Status: 202, Headers: []sipmsg.Header{{Name: "Refer-Sub", Value: "false"}}})
	} else if err := o.respond(ctx, command.Respond{Status: 202}); err != nil {
		return err
	}
	referrer := &watch.Referrer{Leg: o.offer.Leg}
	if referrer.Referral, _ = o.req.CSeq(); o.offer.Leg.Leg == "" {
		id := sipmsg.DialogID{CallID: o.req.CallID(), LocalTag: o.req.FromTag(), RemoteTag: o.req.ToTag()}
		referrer.Subscription = &command.Subscription{Subscriber: o.offer.Party, Dialog: id}
	}
	if o.Asked.Referrer = referrer; o.Name != verb.Transfer { // whose workflow sends its own
		ctx, cancel := context.WithTimeout(ctx, deciding)
		defer cancel()
		_ = referrer.Report(ctx, o.NATS, o.Asked.ID, 100) // the result is what counts, and follows either way
	}
	return nil
}

// feedback answers once the digits have arrived, or with 202 if that takes too long.
func (o *offered) feedback(ctx context.Context, deed act.Deed) (int, error) {
	slow := time.AfterFunc(deciding/2, func() { _ = o.respond(ctx, command.Respond{Status: 202}) }) // the log has the result
	status, err := do(ctx, deed)
	if slow.Stop(); err != nil {
		return 0, o.refuse(ctx, err)
	}
	_ = o.respond(ctx, command.Respond{Status: 200}) // the digits have arrived all the same
	return status, nil
}
