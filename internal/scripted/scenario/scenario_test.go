package scenario_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/baton-sip/baton/internal/scripted/scenario"
)

// The two phones face each other, with no server between them.
const cast = `phone alice unregistered server=$bob.addr domain=a.invalid
phone bob unregistered server=$alice.addr domain=b.invalid
`

func api(t *testing.T) string {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /echo", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Seen", r.Header.Get("Authorization")+" "+r.Header.Get("Key"))
		body, _ := io.ReadAll(r.Body)
		w.WriteHeader(http.StatusAccepted)
		_, _ = w.Write(body)
	})
	mux.HandleFunc("GET /v1/events", func(w http.ResponseWriter, _ *http.Request) {
		for i, verb := range []string{"started", "updated", "attempted", "stuck", "failed"} {
			_, _ = fmt.Fprintf(w, `data: {"type": "baton.transfer.%s.v1", "subject": "t", "sequence": "%04d", "data": {"status": 486}}`+"\n\n", verb, i+1)
		}
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

func play(t *testing.T, text string) error {
	scenarios, err := scenario.Load(fstest.MapFS{"x.flow": {Data: []byte(cast + text)}}, "x.flow")
	if err != nil {
		return err
	}
	return scenarios[0].Run(t.Context(), scenario.Options{Start: func(string) (scenario.Server, error) {
		return scenario.Server{HTTP: api(t)}, nil
	}})
}

func TestFlowsThatPass(t *testing.T) {
	for name, text := range map[string]string{
		"refer": `alice calls bob
alice auto progress
alice -> REFER | Refer-To: <$alice.contact?Replaces=$esc($alice.replaces)>
bob <= REFER | Refer-To?Replaces = $bob.replaces_me | seq -> id
alice <- 202
bob => NOTIFY frag=100
bob/2 -> INVITE referred
alice/2 <= INVITE 486 $alice.contact | Replaces = $alice.replaces
bob/2 <- 486
alice => bob BYE
bob -> NOTIFY frag=486
alice <= NOTIFY frag=486 | Event = refer;id=$id | Subscription-State ~ ^term
bob <- 200`,
		"notify before the 2xx": `alice -> SUBSCRIBE bob | Event: dialog | Expires: 60
bob <- SUBSCRIBE
bob => alice NOTIFY | Event: dialog | Subscription-State: active
bob -> 200
alice <- 200 | Expires = 60
alice => bob SUBSCRIBE | Event: dialog`,
		"hold and move": `alice calls bob
bob auto reinvite
alice => INVITE sdp=sendonly answer=recvonly
bob hears alice
alice hears nobody
bob manual reinvite
bob => alice INVITE sdp=sendonly answer=inactive
alice => bob INVITE sdp=sendrecv answer=sendonly
bob => alice INVITE sdp=zero
alice is held
bob => alice INVITE sdp=sendrecv
alice moves
alice -> UPDATE
bob <= UPDATE | Contact = <$alice.contact>
alice <- 200
alice <-> bob`,
		"the To tag changes": `alice rings bob
bob -> 200 | to-tag: other
alice <- 200 | to-tag = other
alice -> ACK
bob <- ACK
alice <-> bob
bob => alice BYE
alice is idle`,
		"offer in a reliable response": `alice -> INVITE bob sdp=none
bob <- INVITE
bob -> 183 reliable sdp=yes
alice <- 183
alice => bob PRACK sdp=yes
bob answers alice answer=none
alice <-> bob`,
		"http": `token t0
async POST /echo 202 {"id": "7", "legs": [{"party": "$alice", "on": true}, {"party": "x", "on": false}], "none": []}
  id -> id | request.Key: k | header.Seen = Bearer t0 k
  legs # 2 | legs.-1.party = x | legs[party=$alice].on = true | legs.on = true,false | legs[on=true] # 1 | none # 0 | -other
await
until POST /echo {"n": $id} | n = 7
events t started attempted ... failed | data.status = 486
events * transfer.started updated`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if err := play(t, text); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestFlowsThatFail(t *testing.T) {
	const brief = "timeout 50ms\n"
	for text, want := range map[string]string{
		"alice flies":                                                                   `x.flow:3: a phone has no step "flies"`,
		"carol -> BYE":                                                                  "x.flow:3:",
		"alice -> INVITE bob sdp=loud":                                                  "no SDP shorthand",
		"alice -> INVITE $nobody":                                                       "$nobody is not set",
		"alice -> MESSAGE bob\nquiet 1s\nquiet 1s":                                      "bob did not expect this",
		"alice -> MESSAGE bob\nalice <- 200 within=50ms":                                "x.flow:4: alice <- 200",
		"alice calls bob\nalice -> INFO\nbob <- BYE":                                    "want BYE at bob",
		"alice rings bob\nbob -> 486\nalice <- 200":                                     "want 200 to alice's INVITE",
		"alice -> MESSAGE bob\nbob <- MESSAGE | To: carol":                              "want To: carol",
		"alice -> INVITE bob\nbob <- INVITE sdp=inactive":                               "want sdp=inactive",
		"alice rings bob\nbob -> 200\nalice <- 200\n" + brief:                           "no ACK for the 200",
		"alice calls bob\nalice => bob INFO | CSeq: 1":                                  `rule "cseq"`,
		"alice calls bob\nalice => bob INVITE sdp=inactive\n" + brief + "bob <-> alice": "bob does not hear alice",
		"alice calls bob\n" + brief + "bob hears nobody":                                "bob hears alice",
		`POST /echo 200 {}`:                                                             "want 200, but got 202",
		`POST /echo {"a": 1} | a = 2`:                                                   `a is "1"`,
		"events t started failed":                                                       "want failed next",
		"events t started ... succeeded":                                                "and not [... succeeded]",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			if err := play(t, text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
		})
	}
}
