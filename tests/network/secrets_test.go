package network

import (
	"fmt"
	"strings"
	"testing"

	"github.com/baton-sip/baton/schemas"
)

func TestNoCredentialIsStoredOrLogged(t *testing.T) {
	t.Parallel()
	// Each secret has the word hush in it.
	r := play(t, `
phones alice bob password=hush auto=progress,reinvite
phone carrier unregistered tolerate=syntax
config
  telemetry: {log_level: debug}
  trunks:
    - {name: carrier, uri: "sip:$carrier.addr", sources: ["$carrier.addr"], username: office, password: hush}
  routes:
    - {prefix: "+", trunks: [carrier]}

alice/x => MESSAGE $bob 407 noauth | Proxy-Authorization: Digest username="alice", realm="$domain", nonce="1", uri="$bob", response="hush"
alice/y => bob/y MESSAGE | Authorization: Basic hush
alice/z -> raw
  > MESSAGE sip:alice:hush@h:port SIP/2.0
  > Via: $alice.via
  > authorization : Digest username="alice",
  >   response=hush
alice/z <- 400

bob -> INVITE alice | From: <sip:bob:hush@$domain> | Contact: <sip:bob:hush@$bob.addr>
  > v=0
  > o=- 1 1 IN IP4 127.9.9.9
  > s=-
  > c=IN IP4 127.9.9.9
  > t=0 0
  > m=audio 4000 RTP/AVP 0
  > k=clear:hush
  > a=ice-pwd:hush
  > a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:hush
alice <- INVITE | body: inline:hush
alice answers bob
alice => REFER 202 | Refer-To: <sip:+441614960000:hush@$domain?Authorization=hush> | Referred-By: <sip:alice:hush@$domain>
bob <= REFER 501
carrier <- INVITE | body: inline:hush
carrier -> 407 | Proxy-Authenticate: Digest realm="carrier", nonce="one"
carrier <= INVITE 486 | +Proxy-Authorization
alice <= NOTIFY frag=486
until GET /v1/transfers | transfers.0.state = failed | body !: hush | transfers.0.id -> t
events $t started ... failed
alice => bob BYE
events $alice.call started ... ended
`, nil, nil)

	places := map[string]string{"the services' logs": r.Logs()}
	for _, stream := range []string{schemas.StreamSIP, schemas.StreamEvents} {
		for _, m := range stored(t, r.Stack, stream) {
			places[stream] += fmt.Sprintln(m.Subject, m.Header, string(m.Data))
		}
	}
	if log := places[schemas.StreamSIP]; !strings.Contains(log, "a=crypto:") || !strings.Contains(log, "Proxy-Authorization:") {
		t.Fatal("the log lacks the messages that had the secrets")
	}
	for place, text := range places {
		for line := range strings.Lines(text) {
			_, response, _ := strings.Cut(line, `response="`)
			if strings.Contains(line, "hush") || (response != "" && response[0] != '*') || strings.Contains(line, string(r.Config().Users[0].MD5)) {
				t.Errorf("%s has a secret: %s", place, line)
			}
		}
	}
}
