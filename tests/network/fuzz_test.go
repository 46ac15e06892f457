package network

import (
	"fmt"
	"strings"
	"testing"

	"github.com/baton-sip/baton/tests/internal/stack"
)

// FuzzEdge sends messages to a running edge as a trunk that can reach only itself.
// The edge is guarded and has no routes, so no input can make it send anywhere
// but back to the sender's address, which is also its name server's.
func FuzzEdge(f *testing.F) {
	const rest = " SIP/2.0\r\nVia: SIP/2.0/UDP h;rport;branch=z9hG4bK%d\r\nFrom: <sip:a@d>;tag=1\r\nCall-ID: c\r\nContact: <sip:a@h.invalid>\r\n"
	for i, seed := range []string{
		"REGISTER sip:d" + rest + "To: <sip:a@d>\r\nCSeq: 1 REGISTER\r\nPath: <sip:p.invalid;lr>\r\n\r\n",
		"INVITE sip:a@d;gr=x" + rest + "To: <sip:a@d>\r\nCSeq: 2 INVITE\r\nReplaces: c;to-tag=1;from-tag=2\r\nAccept-Contact: *;video;require\r\n\r\n",
		"REFER sip:a@d" + rest + "To: <sip:a@d>\r\nCSeq: 3 REFER\r\nRefer-To: <tel:+1?Replaces=c%%3Bto-tag%%3D1>\r\nTarget-Dialog: c;local-tag=1\r\nb: <sip:a@d>;cid=x\r\n\r\n",
		"BYE sip:a@d" + rest + "To: <sip:a@d>;tag=2\r\nCSeq: 4 BYE\r\nRoute: <sip:d;lr;bt=aaaaaaaaaaaaaaaaaaaa>\r\n\r\n",
		"CANCEL sip:a@d" + rest + "To: <sip:a@d>\r\nCSeq: 2 CANCEL\r\n\r\n",
		"SUBSCRIBE sip:a@d" + rest + "To: <sip:a@d>\r\nCSeq: 5 SUBSCRIBE\r\nEvent: dialog\r\n\r\n",
		"SIP/2.0 200" + rest + "To: <sip:a@d>;tag=2\r\nCSeq: 2 INVITE\r\n\r\n",
	} {
		f.Add(fmt.Sprintf(seed, i))
	}
	// The addresses are the test's alone, since a response may go to any port of the sender's.
	const source, asker = "127.62.0.1", "127.62.0.2"
	baton := stack.Start(f, stack.Options{Without: edgeOnly, Config: `
domains: [d]
sip: {dns: ["` + source + `:9"]}
conference: {factory: "sip:factory@` + source + `:9"}
defaults: {signature: verify}
users: [{name: a, md5: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa}]
trunks: [{name: fuzzer, uri: "sip:` + source + `:9", sources: [` + source + `, ` + asker + `]}]`})
	fuzzer, prober := dial(f, "udp", source, baton.SIP), dial(f, "udp", asker, baton.SIP)
	f.Fuzz(func(t *testing.T, message string) {
		_, _ = fuzzer.Write([]byte(message)) // it may be too large for a datagram
		if got, err := prober.ask("OPTIONS", ""); !strings.HasPrefix(got, "SIP/2.0 200") {
			t.Fatalf("the edge no longer answers: %q, %v", got, err)
		}
		if logs := baton.Logs(); strings.Contains(logs, "level=ERROR") {
			t.Fatal(logs)
		}
	})
}
