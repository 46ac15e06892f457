package subscription

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/lease"
)

// partition holds the subscriptions of one lease.
type partition struct {
	*Table
	lease *lease.Lease
	// ctx ends with the lease, and bounds the goroutines in running.
	ctx     context.Context
	running sync.WaitGroup

	// admitting lets in one request at a time, and guards subscriptions. Take it before a subscription's lock.
	admitting     sync.Mutex
	subscriptions map[string]*subscription
}

var errHandingOver = bus.Errorf(http.StatusServiceUnavailable, "the subscriber's partition is changing owner: try again")

// adopt starts serving a stored subscription. If another owner wrote it, it is
// written again at once, so that the other's next write fails. It needs admitting.
func (p *partition) adopt(st stored, responding int) *subscription {
	s := &subscription{partition: p, signal: make(chan struct{}, 1), stored: st, unsaved: st.Owner != p.lease.Token, responding: responding}
	if st.Event == eventDialog {
		s.watch = p.Calls.Watch(st.User, s.wake)
	} else {
		s.watch = p.Registrations.Watch(st.User, s.wake)
	}
	p.subscriptions[st.key] = s
	p.count(&st.record, +1)
	p.running.Go(func() {
		s.run(p.ctx)
		s.watch.Close()
		p.count(&st.record, -1)
		p.admitting.Lock()
		defer p.admitting.Unlock()
		if p.subscriptions[st.key] == s {
			delete(p.subscriptions, st.key)
		}
	})
	return s
}

// find returns a subscription with its lock held, or else what the bucket has left of it. It needs admitting.
func (p *partition) find(ctx context.Context, key string) (*subscription, stored, error) {
	if p.ctx.Err() != nil {
		return nil, stored{}, errHandingOver
	}
	if s := p.subscriptions[key]; s != nil {
		if s.mu.Lock(); !s.gone {
			return s, stored{}, nil
		}
		s.mu.Unlock()
	}
	// A write of the previous owner's, or one that seemed to fail, may have come in since the partition was read.
	st, err := p.store.get(ctx, key)
	if err != nil || st.Over {
		return nil, st, err
	} else if st.Owner > p.lease.Token {
		return nil, st, errHandingOver
	}
	s := p.adopt(st, 0)
	s.mu.Lock()
	return s, stored{}, nil
}

// subscribe takes a SUBSCRIBE, and responds once it has returned.
func (p *partition) subscribe(ctx context.Context, offer command.Offer) error {
	p.admitting.Lock()
	defer p.admitting.Unlock()
	if p.ctx.Err() != nil {
		return errHandingOver
	}
	r, a := readRequest(offer, p.Config.Get().SIP)
	if a != nil {
		p.respond(offer, a, nil)
		return nil
	}
	s, remains, err := p.find(ctx, r.key())
	if err != nil {
		return err
	} else if s == nil {
		return p.begin(ctx, r, remains, time.Now())
	}
	defer s.mu.Unlock()
	if a, err = s.renew(ctx, r, time.Now()); err != nil {
		return err
	}
	s.responding++
	p.respond(offer, a, s)
	return nil
}

// begin deals with a SUBSCRIBE that belongs to no subscription.
func (p *partition) begin(ctx context.Context, r *request, remains stored, now time.Time) error {
	cfg, rec := p.Config.Get(), r.start(now)
	rec.Owner, rec.CSeq, rec.Detailed = p.lease.Token, remains.CSeq, rec.mayWatch(cfg)
	var a *answer
	switch {
	case remains.revision != 0 && r.cseq == remains.RemoteCSeq:
		a = granted(0)
	case r.m.ToTag() != "" || (remains.revision != 0 && r.cseq < remains.RemoteCSeq):
		a = unknown
	case rec.Event == eventReg && !rec.Detailed:
		a = refusal(403, "Watching this user's registrations needs a grant")
	case p.held(rec.watcher()) >= cfg.Limits.Subscriptions:
		a = refusal(403, "One watcher may hold at most "+strconv.Itoa(cfg.Limits.Subscriptions)+" subscriptions")
	}
	if a != nil {
		p.respond(r.Offer, a, nil)
		return nil
	}
	revision, err := p.store.put(ctx, remains.key, rec, remains.revision)
	if err != nil {
		p.metrics.storeFailures.Inc()
		return err
	}
	p.respond(r.Offer, granted(r.expires), p.adopt(stored{rec, remains.key, revision}, 1))
	return nil
}

var unknown = refusal(command.Gone, "No such subscription: subscribe afresh")

// renew deals with a SUBSCRIBE in the subscription's dialog. It needs the lock.
func (s *subscription) renew(ctx context.Context, r *request, now time.Time) (*answer, error) {
	switch {
	case r.cseq == s.RemoteCSeq: // a repeat
		return granted(min(r.expires, s.Expires.Sub(now))), nil
	case s.over(now):
		return unknown, nil
	case r.cseq < s.RemoteCSeq: // RFC 3261 section 12.2.2
		return refusal(500, "CSeq is lower than an earlier one"), nil
	case r.event != s.Event || r.params.Get("id") != s.EventID: // RFC 6665 section 4.5.2
		return refusal(403, "A second subscription needs a dialog of its own"), nil
	}
	if err := s.commit(ctx, r.refresh(s.record, now)); err != nil {
		return nil, err
	}
	s.notBefore, s.excused, s.judged = time.Time{}, false, nil
	return granted(r.expires), nil
}

// respond sends the response, and then lets the subscription, if there is one, notify. It needs admitting.
//
// It does so even if the offer is gone, since an edge may have stopped just before or
// after it responded. A watcher that was refused ends the subscription with a 481.
func (p *partition) respond(offer command.Offer, a *answer, s *subscription) {
	p.metrics.subscribes.WithLabelValues(strconv.Itoa(a.status)).Inc()
	p.running.Go(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(p.ctx), command.Patience)
		defer cancel()
		_, err := command.Do(ctx, p.NATS, command.Command{
			ID: "subscribe-" + offer.Key, Edge: offer.Edge, Leg: offer.Leg,
			Respond: &command.Respond{Offer: offer.Key, Status: a.status, Headers: a.headers},
		})
		if err != nil {
			p.Log.Warn("could not answer a SUBSCRIBE", "subscriber", offer.Party, "error", err)
		}
		if s != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.responding--
			s.wake()
		}
	})
}

// change stores an edit to a live subscription. An edit that returns another status than 200 is dropped.
func (p *partition) change(ctx context.Context, name command.Subscription, edit func(*record) command.Result) (command.Result, error) {
	p.admitting.Lock()
	defer p.admitting.Unlock()
	s, _, err := p.find(ctx, keyOf(name.Subscriber, name.Dialog))
	if s == nil {
		return notFound, err
	}
	defer s.mu.Unlock()
	if s.gone || s.finished {
		return notFound, nil
	}
	next := s.record
	result := edit(&next)
	if result.OK() {
		err = s.commit(ctx, next)
		s.wake()
	}
	return result, err
}

var notFound = command.Result{Status: command.Gone, Reason: "the subscriber has no such subscription"}

func (p *partition) report(ctx context.Context, req command.SubscriptionReport) (command.Result, error) {
	if req.Status != 0 && (req.Status < 100 || req.Status > 699) {
		return command.Result{}, bus.Errorf(http.StatusBadRequest, "%d is not a SIP status", req.Status)
	}
	return p.change(ctx, req.Subscription, func(r *record) command.Result {
		if r.Pending != nil && r.Pending.Last {
			return notFound
		} else if !r.addReport(req.Referral, req.Status) {
			return command.Result{Status: 503, Reason: "too many reports wait for this subscriber"}
		}
		return command.Result{Status: 200}
	})
}

func (p *partition) end(ctx context.Context, req command.SubscriptionEnd) (command.Result, error) {
	return p.change(ctx, req.Subscription, func(r *record) command.Result {
		if !strings.EqualFold(r.Event, req.Event) || r.EventID != req.EventID {
			return notFound
		}
		// The phone did not ask for this itself, and after any gentler reason would subscribe again.
		r.Ending = cmp.Or(r.Ending, reasonNoResource)
		return command.Result{Status: 200}
	})
}
