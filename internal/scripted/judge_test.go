package scripted_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/pki"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

const patience = 30 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type end struct {
	*scripted.Phone
	inbox chan *scripted.Received
}

func open(t *testing.T, cfg scripted.Config) end {
	e := end{inbox: make(chan *scripted.Received, 100)}
	cfg.Handle = func(r *scripted.Received) {
		if !r.Repeat && r.Status != 100 {
			e.inbox <- r
		}
	}
	var err error
	e.Phone, err = scripted.Open(cfg)
	must(t, err)
	t.Cleanup(e.Close)
	return e
}

func (e end) next(t *testing.T) *scripted.Received {
	t.Helper()
	select {
	case r := <-e.inbox:
		return r
	case <-time.After(patience):
		t.Fatalf("%s got nothing", e.Name())
		return nil
	}
}

// replace edits a message's text.
func replace(old, with string) scripted.Options {
	return scripted.Options{Edit: func(m *wire.Message) {
		edited, _ := wire.Parse(strings.Replace(m.String(), old, with, 1)) // may be faulty on purpose
		edited.Remove("Content-Length")
		*m = *edited
	}}
}

// Each case breaks one rule, in one message of a call with a re-INVITE, between two phones that face each other.
func TestJudgeSeesEachFault(t *testing.T) {
	set := func(name, value string) scripted.Options {
		return scripted.Options{Headers: []wire.Header{{Name: name, Value: value}}}
	}
	hold := func(o scripted.Options) scripted.Options { o.SDP = "sendonly"; return o }
	cases := map[string]struct {
		want                scripted.Rule
		method              string
		request, reply, ack scripted.Options
	}{
		"none":               {request: hold(scripted.Options{})},
		"no Max-Forwards":    {want: scripted.RuleSyntax, request: replace("Max-Forwards", "X")},
		"equal CSeq":         {want: scripted.RuleCSeq, method: "INFO", request: set("CSeq", "7 INFO")},
		"lower CSeq":         {want: scripted.RuleCSeq, method: "INFO", request: set("CSeq", "6 INFO")},
		"wrong tag":          {want: scripted.RuleDialog, method: "INFO", request: replace("tag=bob", "tag=rob")},
		"old Contact":        {want: scripted.RuleTarget, method: "INFO", request: replace("INFO sip:bob", "INFO sip:rob")},
		"Route left":         {want: scripted.RuleTarget, method: "INFO", request: set("Route", "<sip:proxy.invalid;lr>")},
		"stray PRACK":        {want: scripted.RuleRAck, method: "PRACK", request: set("RAck", "1 7 INVITE")},
		"stray NOTIFY":       {want: scripted.RuleEvent, method: "NOTIFY", request: scripted.Options{Fragment: 200}},
		"response CSeq":      {want: scripted.RuleResponse, reply: set("CSeq", "9 INVITE")},
		"ACK CSeq":           {want: scripted.RuleAck, ack: set("CSeq", "9 ACK")},
		"new origin":         {want: scripted.RuleSDP, request: replace("o=- ", "o=x ")},
		"stale version":      {want: scripted.RuleSDP, request: hold(replace(" 2 IN", " 1 IN"))},
		"idle version":       {want: scripted.RuleVersion, request: replace(" 1 IN", " 2 IN")},
		"lost media line":    {want: scripted.RuleSDP, request: hold(replace("m=video 4002 RTP/AVP 31\r\na=sendonly\r\n", ""))},
		"answer direction":   {want: scripted.RuleSDP, request: hold(scripted.Options{}), reply: scripted.Options{SDP: "sendrecv"}},
		"no answer":          {want: scripted.RuleSDP, reply: scripted.Options{SDP: "none"}},
		"no answer in ACK":   {want: scripted.RuleSDP, request: scripted.Options{SDP: "none"}, ack: scripted.Options{SDP: "none"}},
		"late offer is fine": {request: scripted.Options{SDP: "none"}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			bob := open(t, scripted.Config{Name: "bob"})
			alice := open(t, scripted.Config{Name: "alice", Server: bob.Addr()})
			exchange := func(tx *scripted.Tx, reply, ack scripted.Options) {
				request := bob.next(t)
				must(t, request.Tx.Respond(200, reply))
				if response := alice.next(t); request.Method == "INVITE" {
					if len(bob.Unacknowledged()) != 1 {
						t.Error("bob does not wait for an ACK")
					}
					must(t, tx.Ack(response.Dialog, ack))
					bob.next(t)
				}
			}
			first := set("CSeq", "7 INVITE")
			first.SDP = "video"
			tx, err := alice.Start("INVITE", bob.Contact(), first)
			must(t, err)
			exchange(tx, scripted.Options{}, scripted.Options{})
			if c.method == "" {
				c.method = "INVITE"
			}
			tx, err = tx.Dialog().Send(c.method, c.request)
			must(t, err)
			exchange(tx, c.reply, c.ack)

			var got scripted.Rule
			faults := append(alice.Faults(), bob.Faults()...)
			if len(faults) > 0 {
				got = faults[0].Rule
			}
			if got != c.want || slices.ContainsFunc(faults, func(f scripted.Fault) bool { return f.Rule != got }) {
				t.Errorf("want the rule %q broken, got %v", c.want, faults)
			}
		})
	}
}

func TestPhoneRegistersOverEachStream(t *testing.T) {
	ca, err := pki.New(t.TempDir())
	must(t, err)
	secure, err := ca.Client("localhost")
	must(t, err)
	for _, transport := range []string{"tcp", "tls", "ws", "wss"} {
		t.Run(transport, func(t *testing.T) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			must(t, err)
			defer func() { must(t, listener.Close()) }()
			if transport == "tls" || transport == "wss" {
				listener = tls.NewListener(listener, secure)
			}
			served := make(chan error, 1)
			go func() { served <- challengeOnce(listener, transport) }()
			phone := open(t, scripted.Config{Name: "alice", Password: "secret", Server: listener.Addr().String(), Transport: transport, TLS: secure})
			must(t, phone.Register(t.Context()))
			must(t, <-served)
			if faults := phone.Faults(); len(faults) > 0 {
				t.Error(faults)
			}
		})
	}
}

// challengeOnce plays a registrar that wants SHA-256 credentials.
func challengeOnce(listener net.Listener, transport string) error {
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	stream := bufio.NewReader(conn)
	read := func() (string, error) { return wire.Frame(stream) }
	write := func(text []byte) error { _, err := conn.Write(text); return err }
	if strings.HasPrefix(transport, "ws") {
		if _, err := (ws.Upgrader{Protocol: func(p []byte) bool { return string(p) == "sip" }}).Upgrade(conn); err != nil {
			return err
		}
		read = func() (string, error) { text, err := wsutil.ReadClientText(conn); return string(text), err }
		write = func(text []byte) error { return wsutil.WriteServerText(conn, text) }
	}
	for _, status := range []int{401, 200} {
		text, err := read()
		if err != nil {
			return err
		}
		m, err := wire.Parse(text)
		if err != nil || !strings.Contains(m.Get("Via"), strings.ToUpper(transport)+" ") || strings.Contains(m.Get("Authorization"), "SHA-256") != (status == 200) {
			return fmt.Errorf("%w in:\n%s", err, text)
		}
		m.Method, m.Status = "", status
		m.Set("To", m.Get("To")+";tag=1")
		m.Set("WWW-Authenticate", `Digest realm="r", nonce="n", qop="auth", algorithm=SHA-256`)
		if err := write([]byte(m.String())); err != nil {
			return err
		}
	}
	return nil
}
