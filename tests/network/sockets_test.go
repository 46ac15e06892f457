package network

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/baton-sip/baton/tests/internal/stack"
)

// socket is a peer that sees every byte, where a scripted phone would hide keep-alives.
type socket struct {
	net.Conn
	sent int
}

func dial(t testing.TB, network, from, to string) *socket {
	dialer := net.Dialer{Deadline: deadline(), LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	if network == "udp" {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(from)}
	}
	s := &socket{Conn: must(dialer.Dial(network, to))}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// ask sends a request from behind a NAT, and returns what comes next.
func (s *socket) ask(method, headers string) (string, error) {
	s.sent++
	_, err := fmt.Fprintf(s, "%[1]s sip:%[2]s SIP/2.0\r\nVia: SIP/2.0/%[3]s 127.63.0.1:9;rport;branch=z9hG4bK%[4]d\r\n"+
		"From: <sip:alice@%[2]s>;tag=1\r\nTo: <sip:alice@%[2]s>\r\nCall-ID: %[5]s\r\nCSeq: %[4]d %[1]s\r\n%[6]sContent-Length: 0\r\n\r\n",
		method, s.RemoteAddr(), strings.ToUpper(s.RemoteAddr().Network()), s.sent, s.LocalAddr(), headers)
	if err != nil {
		return "", err
	}
	return s.next()
}

func (s *socket) next() (string, error) {
	if err := s.SetReadDeadline(deadline()); err != nil {
		return "", err
	}
	buffer := make([]byte, 1<<16)
	n, err := s.Read(buffer)
	return string(buffer[:n]), err
}

func TestKeepAlivesGoBothWays(t *testing.T) {
	t.Parallel()
	baton := stack.Start(t, stack.Options{Config: "sip: {keep_alive: 100ms}", Without: edgeOnly})
	for _, network := range []string{"udp", "tcp"} {
		s := dial(t, network, "127.0.0.1", baton.SIP)
		if network == "tcp" {
			must(fmt.Fprint(s, "\r\n\r\n"))
			if got := must(s.next()); got != "\r\n" {
				t.Errorf("a ping was answered with %q", got)
			}
		}
		must(s.ask("REGISTER", "Contact: <sip:alice@127.63.0.1:9;transport="+network+">\r\n"))
		for range 3 { // the 200 may have come second
			if got := must(s.next()); strings.TrimSpace(got) != "" && !strings.Contains(got, "SIP/2.0 200") {
				t.Errorf("over %s, want a keep-alive, got %q", network, got)
			}
		}
	}
}

func TestOneSourceIsLimitedAndOthersAreNot(t *testing.T) {
	t.Parallel()
	baton := stack.Start(t, stack.Options{Without: edgeOnly, Config: `
users: [{name: alice, md5: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa}]
trunks: [{name: pbx, uri: "sip:127.0.0.4:9", sources: [127.0.0.4]}]
limits: {rate_per_source: 2, connections_per_source: 1, connections: 2}`})
	served := func(s *socket) bool {
		got, err := s.ask("OPTIONS", "")
		if errors.Is(err, os.ErrDeadlineExceeded) || (err == nil && !strings.HasPrefix(got, "SIP/2.0 200") && !strings.Contains(got, "Retry-After")) {
			t.Fatalf("want an answer or a quick refusal, got %q, %v", got, err)
		}
		return strings.HasPrefix(got, "SIP/2.0 200")
	}
	for i, c := range []struct {
		from string
		want bool
	}{{"127.0.0.5", true}, {"127.0.0.5", false}, {"127.0.0.6", true}, {"127.0.0.7", false}} {
		if got := served(dial(t, "tcp", c.from, baton.SIP)); got != c.want {
			t.Errorf("connection %d, from %s: served is %t", i+1, c.from, got)
		}
	}

	eager, trunk := dial(t, "udp", "127.0.0.2", baton.SIP), dial(t, "udp", "127.0.0.4", baton.SIP)
	for served(eager) {
		if eager.sent > 100 {
			t.Fatal("a source was never over its rate")
		}
	}
	for range 20 {
		if !served(trunk) {
			t.Fatal("a trunk was refused")
		}
	}
	if !served(dial(t, "udp", "127.0.0.3", baton.SIP)) {
		t.Error("another source was refused")
	}
}
