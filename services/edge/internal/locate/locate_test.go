package locate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/baton-sip/baton/internal/sipmsg"
)

const zone = `
$TTL 60
naptr.test. NAPTR 20 10 "s" "SIP+D2U" "" _sip._udp.srv.test.
naptr.test. NAPTR 10 10 "S" "SIPS+D2T" "" _sips._tcp.srv.test.
naptr.test. NAPTR 5 10 "s" "SIP+D2S" "" _sip._sctp.srv.test.
_sip._udp.srv.test. SRV 20 0 5072 two.test.
_sip._udp.srv.test. SRV 10 0 5071 one.test.
_sip._tcp.srv.test. SRV 10 0 5073 one.test.
_sips._tcp.srv.test. SRV 10 0 5074 one.test.
_sip._udp.weights.test. SRV 10 90 1 one.test.
_sip._udp.weights.test. SRV 10 10 2 one.test.
_sip._udp.closed.test. SRV 0 0 0 .
closed.test. A 192.0.2.8
srv.test. A 192.0.2.9
one.test. A 192.0.2.1
two.test. A 192.0.2.2
two.test. AAAA 2001:db8::2
large.test. A 192.0.2.3
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type nameServer struct {
	addr    string
	queries atomic.Int32
	broken  atomic.Bool
}

func (s *nameServer) ServeDNS(w dns.ResponseWriter, request *dns.Msg) {
	s.queries.Add(1)
	reply, q := new(dns.Msg).SetReply(request), request.Question[0]
	parser := dns.NewZoneParser(strings.NewReader(zone), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	switch {
	case s.broken.Load():
		reply.Rcode, reply.Answer = dns.RcodeServerFailure, nil
	case q.Name == "large.test." && w.LocalAddr().Network() == "udp":
		reply.Truncated, reply.Answer = true, nil
	case len(reply.Answer) == 0:
		reply.Ns = []dns.RR{must(dns.NewRR("test. 60 SOA ns.test. admin.test. 1 1 1 1 10"))}
	}
	_ = w.WriteMsg(reply)
}

func serve(t *testing.T) *nameServer {
	for range 20 {
		tcp := must(net.Listen("tcp", "127.0.0.1:0"))
		udp, err := net.ListenPacket("udp", tcp.Addr().String())
		if err != nil {
			_ = tcp.Close()
			continue
		}
		s := &nameServer{addr: tcp.Addr().String()}
		for _, server := range []*dns.Server{{Listener: tcp}, {PacketConn: udp}} {
			started := make(chan struct{})
			server.Handler, server.NotifyStartedFunc = s, func() { close(started) }
			go func() { _ = server.ActivateAndServe() }()
			<-started
			t.Cleanup(func() { _ = server.Shutdown() })
		}
		return s
	}
	panic("no port is free for both UDP and TCP")
}

func uri(text string) sipmsg.URI { return must(sipmsg.ParseURI(text)) }

func show(hops []Hop) string {
	var parts []string
	for _, h := range hops {
		parts = append(parts, string(h.Transport)+" "+h.Addr.String())
	}
	return strings.Join(parts, ", ")
}

func TestResolve(t *testing.T) {
	const udp = "udp 192.0.2.1:5071, udp 192.0.2.2:5072, udp [2001:db8::2]:5072"
	r := New([]string{serve(t).addr})
	for text, want := range map[string]string{
		"sip:naptr.test":                   "tls 192.0.2.1:5074, " + udp,
		"sips:naptr.test":                  "tls 192.0.2.1:5074",
		"sip:bob@SRV.test":                 udp + ", tcp 192.0.2.1:5073, tls 192.0.2.1:5074",
		"sip:srv.test;transport=TCP":       "tcp 192.0.2.1:5073",
		"sips:srv.test;transport=tcp":      "tls 192.0.2.1:5074",
		"sip:srv.test:5080":                "udp 192.0.2.9:5080",
		"sip:one.test":                     "udp 192.0.2.1:5060",
		"sips:one.test":                    "tls 192.0.2.1:5061",
		"sip:srv.test;maddr=one.test":      "udp 192.0.2.1:5060",
		"sip:srv.test;maddr=[2001:db8::7]": "udp [2001:db8::7]:5060",
		"sip:large.test":                   "udp 192.0.2.3:5060",
		"sip:localhost:5070":               "udp 127.0.0.1:5070, udp [::1]:5070",
		"sip:closed.test":                  "",
		"sip:nowhere.test":                 "",
		"sips:one.test;transport=udp":      "",
		"sip:one.test;transport=sctp":      "",
		"tel:+15550100":                    "",
	} {
		hops, err := r.Resolve(t.Context(), uri(text))
		if show(hops) != want || (err == nil) != (want != "") {
			t.Errorf("%s: %s, %v; want %s", text, show(hops), err, want)
		}
		if cached, ok := r.Cached(uri(text)); show(cached) != want || ok != (want != "") {
			t.Errorf("%s from the cache: %s, %v", text, show(cached), ok)
		}
		for _, h := range hops {
			if h.ServerName != strings.ToLower(uri(text).Host) {
				t.Errorf("%s: server name %q", text, h.ServerName)
			}
		}
	}
}

func TestCachedNeverAsks(t *testing.T) {
	s := serve(t)
	r := New([]string{s.addr})
	if hops, ok := r.Cached(uri("sip:192.0.2.1;transport=tls")); !ok || show(hops) != "tls 192.0.2.1:5061" || hops[0].ServerName != "" {
		t.Errorf("an address: %v", hops)
	}
	if _, ok := r.Cached(uri("sip:one.test")); ok || s.queries.Load() > 0 {
		t.Errorf("hit %v after %d queries", ok, s.queries.Load())
	}
	must(r.Resolve(t.Context(), uri("sip:srv.test:5060")))
	if hops, ok := r.Cached(uri("sip:srv.test")); ok {
		t.Errorf("an address record stood in for SRV records not yet asked for: %v", hops)
	}
}

func TestAnswersAreKeptForTheirTTL(t *testing.T) {
	s, now := serve(t), time.Now()
	r := New([]string{s.addr})
	r.now = func() time.Time { return now }
	for _, step := range []struct {
		after   time.Duration
		broken  bool
		queries int32
		found   bool
	}{
		{0, false, 2, true},
		{9 * time.Second, false, 0, true},
		{2 * time.Second, false, 1, true}, // the absence of AAAA has expired
		{50 * time.Second, false, 2, true},
		{2 * time.Minute, true, 4, true}, // a stale answer beats none
		{time.Second, true, 0, true},
		{2 * time.Hour, true, 4, false},
		{time.Minute, false, 2, true},
	} {
		now = now.Add(step.after)
		s.broken.Store(step.broken)
		_, err := r.Resolve(t.Context(), uri("sip:one.test:5060"))
		if queries := s.queries.Swap(0); queries != step.queries || (err == nil) != step.found || errors.Is(err, ErrNotFound) {
			t.Errorf("%+v: %d queries, %v", step, queries, err)
		}
	}
}

func TestTheCacheIsBounded(t *testing.T) {
	r := New([]string{serve(t).addr})
	for i := range cacheSize {
		r.cache[question{name: fmt.Sprint(i)}] = answer{}
	}
	if _, err := r.Resolve(t.Context(), uri("sip:nowhere.test")); !errors.Is(err, ErrNotFound) || len(r.cache) > cacheSize {
		t.Errorf("%v, with %d answers kept", err, len(r.cache))
	}
}

func TestWeightsShareTheLoad(t *testing.T) {
	r := New([]string{serve(t).addr})
	heavy := 0
	for range 2000 {
		if must(r.Resolve(t.Context(), uri("sip:weights.test;transport=udp")))[0].Addr.Port() == 1 {
			heavy++
		}
	}
	if heavy < 1680 || heavy > 1920 { // nine standard deviations
		t.Errorf("a weight of 90 in 100 came first %d times in 2000", heavy)
	}
}

func TestTheNextNameServerIsTried(t *testing.T) {
	broken := serve(t)
	broken.broken.Store(true)
	r := New([]string{broken.addr, serve(t).addr})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := r.Resolve(ctx, uri("sip:one.test")); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	if hops, err := r.Resolve(t.Context(), uri("sip:one.test")); show(hops) != "udp 192.0.2.1:5060" {
		t.Errorf("%v, %v", hops, err)
	}
}

func TestSystemFiles(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	r := newResolver(nil, file("nameserver 127.0.0.1\nsearch other test\n"), file("::5 pbx\n192.0.2.5 PBX # one.test\n"))
	if fmt.Sprint(r.servers) != "[127.0.0.1:53]" {
		t.Errorf("servers %v", r.servers)
	}
	r.servers = []string{serve(t).addr} // resolv.conf cannot name a port
	for text, want := range map[string]string{
		"sip:pbx": "udp 192.0.2.5:5060, udp [::5]:5060", "sip:one": "udp 192.0.2.1:5060", "sips:srv": "tls 192.0.2.1:5074",
	} {
		if hops, err := r.Resolve(t.Context(), uri(text)); show(hops) != want {
			t.Errorf("%s: %v, %v", text, hops, err)
		}
	}
}
