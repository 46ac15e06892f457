package eventlog

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/cloudevents/sdk-go/v2/event"

	"github.com/baton-sip/baton/schemas"
)

func TestEventsAreCloudEvents(t *testing.T) {
	want := Event{
		Type: schemas.TypeTransferStuck, Subject: `t"1`, Sequence: 12, Time: time.Date(2026, time.March, 1, 12, 0, 0, 1000, time.UTC),
		Calls: []string{"c1", "c2"}, Data: []byte(`{"stuck":true}`), Partition: 7, Position: Position{Stored: 1 << 60, Entry: 99, N: 2},
	}
	msg, err := want.Msg()
	if err != nil || msg.Subject != "baton.events.transfer.stuck.7" || msg.Header.Get("Content-Type") != event.ApplicationCloudEventsJSON {
		t.Fatalf("got %+v, %v", msg, err)
	}
	var e event.Event
	var transfer schemas.Transfer
	if err := json.Unmarshal(msg.Data, &e); err != nil || e.Validate() != nil || e.DataAs(&transfer) != nil {
		t.Fatalf("the SDK refuses %s: %v, %v", msg.Data, err, e.Validate())
	}
	if e.ID() != `t"1.12` || e.Type() != want.Type || e.Subject() != want.Subject || !e.Time().Equal(want.Time) || !transfer.Stuck ||
		e.Extensions()["sequence"] != "0000000012" || e.Extensions()["calls"] != "c1,c2" {
		t.Errorf("the SDK reads %v", e)
	}
	if got, err := Decode(msg.Subject, msg.Header, msg.Data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v\ngot  %+v\nwant %+v", err, got, want)
	}
}

func TestPositionsRiseAfterTheLogIsRecreated(t *testing.T) {
	positions := []Position{PositionOf(nil), {5, 100, 1}, {5, 100, 2}, {5, 101, 1}, {6, 1, 1}}
	for i, p := range positions[1:] {
		if positions[i].Compare(p) >= 0 {
			t.Errorf("%v does not come before %v", positions[i], p)
		}
	}
}
