package dialoginfo

import (
	"encoding/xml"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/baton-sip/baton/schemas"
)

func sample(id string, state schemas.LegState) Leg {
	return Leg{Leg: schemas.Leg{
		ID: id, Party: "sip:bob@example.com", CallID: "a84b4c76e66710", LocalTag: "b-" + id, RemoteTag: "1928301774",
		Direction: schemas.Recipient, State: state, Contact: "sip:bob@192.0.2.4",
		Remote: "sip:alice@example.com", RemoteName: "Alice", RemoteContact: "sip:alice@192.0.2.1;transport=tcp",
	}}
}

func parse(t *testing.T, body []byte) (doc document) {
	t.Helper()
	if err := xml.Unmarshal(body, &doc); err != nil {
		t.Fatalf("%v: %s", err, body)
	}
	return doc
}

// The files in testdata are valid against the schema in RFC 4235 section 4.4.
func TestDocuments(t *testing.T) {
	held, ringing, lost, odd := sample("d1", schemas.LegConfirmed), sample("d2", schemas.LegEarly), sample("d3", schemas.LegTerminated), sample("d4", schemas.LegEarly)
	held.Holding, held.Held, held.Status = true, true, 200
	ringing.Status, ringing.ReferredBy, ringing.Replaces = 180, "sip:carol@example.com", &schemas.DialogID{CallID: "old", LocalTag: "l", RemoteTag: "r"}
	lost.Reason, lost.Status = schemas.ReasonCancelled, 487
	odd.RemoteName, odd.CallID, odd.Remote = "\"/><dialog id=\"x\">&\x00\xff"+strings.Repeat("é", 99), "<a>&]]>", "sip:#31#100%@example.com"
	full := View{Entity: "sip:bob@example.com", Full: true}
	later := View{Entity: full.Entity, Version: 1, Shown: Detailed(full, []Leg{held}).Shown}
	for name, u := range map[string]Update{
		"idle":    Detailed(full, nil),
		"full":    Detailed(full, []Leg{lost, ringing, held}),
		"partial": Detailed(later, []Leg{lost, held}),
		"text":    Detailed(full, []Leg{odd}),
		"busy":    Coarse(full, []Leg{ringing}),
	} {
		want, err := os.ReadFile("testdata/" + name + ".xml")
		if err != nil || strings.TrimSpace(string(want)) != string(u.Body) {
			t.Errorf("%s: %v\n got %s\nwant %s", name, err, u.Body, want)
		}
	}
}

func TestLesserDetailsMakeRoom(t *testing.T) {
	v, legs := View{Entity: "sip:bob@example.com", Full: true}, []Leg{sample("d1", schemas.LegEarly)}
	v.Room = len(Detailed(v, legs).Body) - 1
	body := Detailed(v, legs).Body
	if d := parse(t, body).Dialogs[0]; len(body) > v.Room || d.CallID == "" || d.Remote.Identity.URI == "" || d.Remote.Target == nil {
		t.Fatalf("want what pickup needs in %d bytes, got %d: %s", v.Room, len(body), body)
	}
}

func TestManyDialogsComeInSeveralDocuments(t *testing.T) {
	var legs []Leg
	for i := range 2*mostDialogs + 1 {
		legs = append(legs, sample("d"+strconv.Itoa(i), schemas.LegConfirmed))
	}
	v := View{Entity: "sip:bob@example.com", Full: true}
	for _, want := range []int{mostDialogs, 2 * mostDialogs, len(legs)} {
		if v.Shown, v.Full = Detailed(v, legs).Shown, false; len(v.Shown) != want {
			t.Fatalf("%d dialogs were shown, want %d", len(v.Shown), want)
		}
	}
}

// However changes bunch up, a watcher that follows RFC 4235 section 4.3 ends on
// the truth, hears of each end once, and finds a live dialog first while there is one.
func TestAWatcherEndsOnTheTruth(t *testing.T) {
	states := []schemas.LegState{schemas.LegTrying, schemas.LegEarly, schemas.LegConfirmed, schemas.LegTerminated}
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		v := View{Entity: "sip:bob@example.com", Room: random.IntN(2) * 700}
		var legs []Leg
		truth, believed := map[string]schemas.LegState{}, map[string]schemas.LegState{}
		for step := range 30 {
			if i := random.IntN(len(legs) + 1); i == len(legs) {
				legs = append(legs, sample("d"+strconv.Itoa(step), states[random.IntN(4)]))
			} else if legs[i].State != schemas.LegTerminated {
				legs[i].State = states[slices.Index(states, legs[i].State)+1]
			}
			for _, l := range legs {
				truth[l.ID] = l.State
			}
			if random.IntN(3) > 0 {
				continue
			}
			for v.Full = random.IntN(5) == 0; ; v.Full = false {
				u := Detailed(v, legs)
				if u.Body == nil {
					break
				}
				doc := parse(t, u.Body)
				if busy := slices.ContainsFunc(legs, func(l Leg) bool { return l.State != schemas.LegTerminated }); busy == (doc.Dialogs[0].State.Value == schemas.LegTerminated) {
					t.Fatalf("seed %d: busy is %v, but: %s", seed, busy, u.Body)
				}
				if !v.Full && len(doc.Dialogs) > 2 && !v.fits(u.Body) {
					t.Fatalf("seed %d: should have been split: %s", seed, u.Body)
				}
				for _, d := range doc.Dialogs {
					if believed[d.ID] == schemas.LegTerminated {
						t.Fatalf("seed %d: %s again after its end", seed, d.ID)
					} else if d.ID != idle.ID {
						believed[d.ID] = d.State.Value
					}
				}
				v.Shown = u.Shown
				legs = slices.DeleteFunc(legs, func(l Leg) bool { return l.State == schemas.LegTerminated && !slices.Contains(u.Postponed, l.ID) })
			}
			if !maps.Equal(truth, believed) {
				t.Fatalf("seed %d: believes %v, but the truth is %v", seed, believed, truth)
			}
		}
	}
}
