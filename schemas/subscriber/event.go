package subscriber

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/cloudevents/sdk-go/v2/types"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/schemas"
)

// Event is a CloudEvent with its data decoded. At most one of the records is
// set, and none for a kind of event that is newer than this package.
type Event struct {
	event.Event
	Call     *schemas.Call
	Transfer *schemas.Transfer
	Action   *schemas.Action
	Gap      *schemas.Gap
	// JSON is the whole event as Baton published it.
	JSON []byte
	// Attempt counts the deliveries of this event to this subscriber, from 1.
	Attempt int
}

// Decode reads an event in structured JSON: a message of the stream
// BATON_EVENTS, the body of a webhook, or the data of a server-sent event.
func Decode(structured []byte) (Event, error) {
	e := Event{JSON: structured}
	if err := json.Unmarshal(structured, &e.Event); err != nil {
		return Event{}, fmt.Errorf("not a CloudEvent: %w", err)
	}
	if err := e.Validate(); err != nil {
		return Event{}, fmt.Errorf("not a valid CloudEvent: %w", err)
	}
	var record any
	switch t := e.Type(); {
	case !strings.HasSuffix(t, ".v1"):
		return e, nil
	case strings.HasPrefix(t, "baton.call."):
		record = &e.Call
	case strings.HasPrefix(t, "baton.transfer."):
		record = &e.Transfer
	case strings.HasPrefix(t, "baton.action."):
		record = &e.Action
	case t == schemas.TypeLogGap:
		record = &e.Gap
	default:
		return e, nil
	}
	if err := json.Unmarshal(e.Data(), record); err != nil {
		return Event{}, fmt.Errorf("the data of %s %s: %w", e.Type(), e.ID(), err)
	}
	return e, nil
}

// DecodeLog turns a message of the stream BATON_SIP, which is in the binary mode
// of the CloudEvents NATS binding, into an event. For the types
// schemas.TypeSIPReceived and TypeSIPSent, its Data is the SIP message.
func DecodeLog(header nats.Header, data []byte) (event.Event, error) {
	e := event.New()
	if version := header.Get("ce-specversion"); version != e.SpecVersion() {
		return e, fmt.Errorf("not a binary-mode CloudEvent: ce-specversion is %q", version)
	}
	for name := range header {
		if attribute, ok := strings.CutPrefix(name, "ce-"); ok {
			if err := setAttribute(&e, attribute, header.Get(name)); err != nil {
				return e, fmt.Errorf("header %s: %w", name, err)
			}
		}
	}
	// A SIP message may hold any bytes, so as JSON it must become data_base64.
	e.DataEncoded, e.DataBase64 = data, len(data) > 0 && e.DataContentType() != event.ApplicationJSON
	return e, e.Validate()
}

func setAttribute(e *event.Event, name, encoded string) error {
	value, err := url.PathUnescape(encoded)
	if err != nil {
		return err
	}
	switch name {
	case "specversion":
	case "id":
		e.SetID(value)
	case "type":
		e.SetType(value)
	case "source":
		e.SetSource(value)
	case "subject":
		e.SetSubject(value)
	case "datacontenttype":
		e.SetDataContentType(value)
	case "dataschema":
		e.SetDataSchema(value)
	case "time":
		t, err := types.ParseTime(value)
		e.SetTime(t)
		return err
	default:
		e.SetExtension(name, value)
	}
	return nil
}
