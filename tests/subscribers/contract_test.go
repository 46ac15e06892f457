package subscribers

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/schemas/subscriber"
	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// contract holds the committed descriptions.
type contract struct {
	t        *testing.T
	compiler *jsonschema.Compiler
}

func (c contract) check(location string, document []byte) error {
	folder, err := filepath.Abs("../../schemas")
	must(c.t, err)
	schema, err := c.compiler.Compile(folder + "/" + location)
	must(c.t, err)
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(document))
	must(c.t, err)
	return schema.Validate(value)
}

func (c contract) checkEvent(structured []byte) {
	var e event.Event
	must(c.t, json.Unmarshal(structured, &e))
	must(c.t, e.Validate())
	payload := "asyncapi.json#/components/messages/" + e.Type() + "/payload"
	must(c.t, c.check(payload, structured))
	must(c.t, c.check("json/"+strings.Split(e.Type(), ".")[1]+".schema.json", e.Data()))
	if c.check(payload, bytes.ReplaceAll(structured, []byte(`"data":{"id"`), []byte(`"data":{"di"`))) == nil {
		c.t.Fatalf("%s passes without its id", e.Type())
	}
}

func TestRealEventsKeepTheContract(t *testing.T) {
	t.Parallel()
	baton, ctx := stack.Start(t, stack.Options{}), peers.Context(t)
	c := contract{t, jsonschema.NewCompiler()}
	c.compiler.AssertFormat()
	events := make(chan subscriber.Event, 256)
	subscribe(t, baton.NATS(), subscriber.Options{Name: "contract"}, func(_ context.Context, e subscriber.Event) error {
		events <- e
		return nil
	})
	until := func(eventType string) subscriber.Event {
		for {
			e := take(t, events)
			if c.checkEvent(e.JSON); e.Type() == eventType {
				return e
			}
		}
	}
	phone := func(user string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: user, Server: baton.SIP}})
	}
	alice, _, _ := phone("alice"), phone("bob"), phone("carol")

	call, err := alice.Call(ctx, "sip:bob@"+baton.SIP)
	must(t, err)
	record := until(schemas.TypeCallAnswered).Call
	must(t, call.Hold(ctx))
	until(schemas.TypeCallHeld)
	must(t, call.Retrieve(ctx))
	until(schemas.TypeCallRetrieved)
	res, err := http.Post(baton.HTTP+"/v1/legs/"+record.Legs[0].ID+"/dtmf", "application/json", strings.NewReader(`{"digits": "1"}`))
	must(t, err)
	body, err := io.ReadAll(res.Body)
	if must(t, errors.Join(err, res.Body.Close())); res.StatusCode/100 != 2 {
		t.Fatalf("dtmf: %s %s", res.Status, body)
	}
	if action := until(schemas.TypeActionDone).Action; action.Verb != "dtmf" {
		t.Fatalf("got %+v", action)
	}
	call.Refer("sip:carol@" + baton.SIP)
	if transfer := until(schemas.TypeTransferSucceeded).Transfer; !strings.Contains(transfer.Target, "carol") {
		t.Fatalf("got %+v", transfer)
	}
	until(schemas.TypeCallEnded)
	checkLog(t, baton, c, record.CallID)
}

func checkLog(t *testing.T, baton *stack.Stack, c contract, callID string) {
	js, err := jetstream.New(baton.NATS())
	must(t, err)
	log, err := js.Stream(t.Context(), schemas.StreamSIP)
	must(t, err)
	invites := 0
	for sequence := range log.CachedInfo().State.LastSeq {
		msg, err := log.GetMsg(t.Context(), sequence+1)
		must(t, err)
		e, err := subscriber.DecodeLog(msg.Header, msg.Data)
		must(t, err)
		headers, kind := map[string]string{}, "other"
		for name := range msg.Header {
			headers[name] = msg.Header.Get(name)
		}
		if strings.HasPrefix(e.Type(), "baton.sip.") {
			kind = e.Type()
		}
		document, err := json.Marshal(headers)
		must(t, err)
		must(t, c.check("asyncapi.json#/components/messages/"+kind+"/headers", document))

		// It must also survive being passed on as JSON.
		var again event.Event
		document, err = json.Marshal(e)
		must(t, err)
		must(t, json.Unmarshal(document, &again))
		if again.Subject() == callID && bytes.HasPrefix(again.Data(), []byte("INVITE ")) {
			invites++
		}
	}
	if invites < 2 {
		t.Fatalf("found %d INVITEs of the call in the log", invites)
	}
}
