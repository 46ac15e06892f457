package webhook

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/schemas/subscriber"
)

const (
	// asideStream holds the events that were set aside, unchanged, on asideSubject and the webhook's name.
	asideStream  = "BATON_WEBHOOKS_SET_ASIDE"
	asideSubject = "baton.webhooks.aside."
	errorHeader  = "Baton-Last-Error"

	pageSize = 1000
	// pageTime is how long a request goes on to further events, before it returns a page.
	pageTime = 30 * time.Second
)

// OpenStream creates the stream of the events that are set aside, or brings its
// limits up to date. When full it refuses more, and those events go on being retried.
func OpenStream(ctx context.Context, js jetstream.JetStream, cfg config.NATS) (jetstream.Stream, error) {
	const formatKey = "baton.format"
	if have, err := js.Stream(ctx, asideStream); err == nil && have.CachedInfo().Config.Metadata[formatKey] != bus.Format {
		return nil, fmt.Errorf("stream %s: %w: run the version of Baton that made it", asideStream, bus.ErrFormat)
	}
	stream, err := js.CreateOrUpdateStream(ctx, jetstream.StreamConfig{
		Name: asideStream, Subjects: []string{asideSubject + "*"}, Description: "Events that a webhook's receiver did not accept",
		MaxAge: cfg.Events.MaxAge, MaxBytes: cfg.Events.MaxBytes / 8, Discard: jetstream.DiscardNew,
		Storage: jetstream.FileStorage, Replicas: cfg.Replicas, Metadata: map[string]string{formatKey: bus.Format},
	})
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", asideStream, err)
	}
	return stream, nil
}

func (s *Sender) setAside(ctx context.Context, name string, e *subscriber.Event, failure error) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	msg := &nats.Msg{Subject: asideSubject + token(name), Header: nats.Header{errorHeader: {failure.Error()}}, Data: e.JSON}
	_, err := s.js.PublishMsg(ctx, msg, jetstream.WithMsgID(ident.Hash(32, name, e.Source(), e.ID())))
	return err
}

// Waiting returns the number of events that are set aside, for each configured webhook.
func (s *Sender) Waiting(ctx context.Context) (map[string]uint64, error) {
	stream, err := s.js.Stream(ctx, asideStream) // Info writes to its receiver, so it gets one of its own
	if err != nil {
		return nil, err
	}
	info, err := stream.Info(ctx, jetstream.WithSubjectFilter(asideSubject+"*"))
	if err != nil {
		return nil, err
	}
	waiting := map[string]uint64{}
	for _, hook := range s.config.Get().Webhooks {
		waiting[hook.Name] = info.State.Subjects[asideSubject+token(hook.Name)]
	}
	return waiting, nil
}

type asideEndpoint = bus.Endpoint[schemas.SetAsideRequest, schemas.SetAsidePage]

// Serve answers requests to list and to resend what was set aside, until stop is called.
func (s *Sender) Serve() (stop func(), err error) {
	stopList, err := asideEndpoint(schemas.SubjectSetAsideList).Serve(s.js.Conn(), 8, s.list)
	if err != nil {
		return nil, err
	}
	stopResend, err := asideEndpoint(schemas.SubjectSetAsideResend).Serve(s.js.Conn(), 8, s.resend)
	if err != nil {
		stopList()
		return nil, err
	}
	return func() { stopList(); stopResend() }, nil
}

func (s *Sender) list(ctx context.Context, req schemas.SetAsideRequest) (schemas.SetAsidePage, error) {
	return s.page(ctx, req, nil)
}

// resend keeps the order of a call's events: after one has failed, those behind it on the page are not tried.
func (s *Sender) resend(ctx context.Context, req schemas.SetAsideRequest) (schemas.SetAsidePage, error) {
	failed := map[string]bool{}
	return s.page(ctx, req, func(hook config.Webhook, e *subscriber.Event) error {
		if failed[e.Subject()] {
			return errors.New("not tried, since an earlier event of the same subject failed")
		}
		err := s.post(ctx, hook, e)
		failed[e.Subject()] = err != nil
		return err
	})
}

// page goes through a webhook's events. If try is set, it removes those for which try succeeds.
func (s *Sender) page(ctx context.Context, req schemas.SetAsideRequest, try func(config.Webhook, *subscriber.Event) error) (schemas.SetAsidePage, error) {
	page := schemas.SetAsidePage{Events: []schemas.SetAside{}}
	hook, ok := find(s.config.Get(), req.Webhook)
	if !ok {
		return page, bus.Errorf(http.StatusNotFound, "no webhook is named %q: give a name from the configuration", req.Webhook)
	}
	for next, started := max(req.Next, 1), time.Now(); ; {
		msg, err := s.aside.GetMsg(ctx, next, jetstream.WithGetMsgSubject(asideSubject+token(hook.Name)))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return page, nil
		} else if err != nil {
			return page, fmt.Errorf("stream %s: %w", asideStream, err)
		} else if len(page.Events) == pageSize || time.Since(started) > pageTime {
			page.Next = msg.Sequence
			return page, nil
		}
		next = msg.Sequence + 1
		e, err := subscriber.Decode(msg.Data)
		if err != nil {
			return page, fmt.Errorf("message %d of stream %s: %w", msg.Sequence, asideStream, err)
		}
		entry := schemas.SetAside{ID: e.ID(), Type: e.Type(), Subject: e.Subject(), Time: msg.Time, Error: msg.Header.Get(errorHeader)}
		if try == nil {
			page.Events = append(page.Events, entry)
		} else if err := try(hook, &e); err != nil {
			entry.Error = err.Error()
			page.Events = append(page.Events, entry)
		} else if err := s.aside.DeleteMsg(ctx, msg.Sequence); err != nil {
			return page, fmt.Errorf("event %s was accepted, but is still in stream %s: %w", e.ID(), asideStream, err)
		} else {
			page.Resent++
		}
	}
}
