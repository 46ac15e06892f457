package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
)

func TestMessagesCrossBothWaysInOrder(t *testing.T) {
	files := identity(t, "edge.example")
	for _, transport := range []string{"udp", "tcp", "tls"} {
		for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
			t.Run(transport+" "+address, func(t *testing.T) {
				cfg := configOf(config.Listener{Transport: transport, Address: address, TLS: files})
				a, b := serve(t, cfg), serve(t, cfg)
				to := a.flowTo(t, b.addr())
				for i := range 50 {
					check(t, a.Send(to, "edge.example", []byte(message(strconv.Itoa(i)))))
				}
				var got arrival
				for i := range 50 {
					got = b.expect(t, message(strconv.Itoa(i)))
				}
				if got.from.Edge != "edge-1" || got.from.Local != b.addr().String() || !b.Connected(got.from) {
					t.Errorf("flow %v, connected %v", got.from, b.Connected(got.from))
				}
				if (transport == "tls") != slices.Equal(got.names, []string{"edge.example"}) {
					t.Errorf("certificate names %v", got.names)
				}
				check(t, b.Send(got.from, "", []byte(message("back"))))
				if back := a.expect(t, message("back")); back.from != to {
					t.Errorf("the answer came over %v, want %v", back.from, to)
				}
			})
		}
	}
}

func TestListenErrors(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		busy := serve(t, configOf(local(transport))).addr().String()
		_, err := Listen(configOf(local("ws"), config.Listener{Transport: transport, Address: busy}), quiet)
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), busy) || strings.Contains(err.Error(), "\n") {
			t.Errorf("busy %s port: %v", transport, err)
		}
	}
	for _, bad := range []config.Listener{local("sctp"), local("tls"), {Transport: "udp", Address: "0.0.0.0:0"}} {
		if _, err := Listen(configOf(bad), quiet); err == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
}

func TestUDPAndTCPShareAFreePort(t *testing.T) {
	tcp := local("tcp")
	tcp.Advertise = "sip.example.com"
	l := must(Listen(configOf(local("udp"), tcp), quiet))
	defer l.Close()
	got := l.Listeners()
	if got[0].Remote != got[1].Remote || got[1].Local != "sip.example.com:"+strconv.Itoa(int(got[0].Remote.Port())) {
		t.Errorf("listeners %v", got)
	}
}

func TestOutboundPicksTheListener(t *testing.T) {
	udp := func(name, bound string, networks ...netip.Prefix) *listener {
		return &listener{transport: flow.UDP, advertised: name, bound: netip.MustParseAddrPort(bound), networks: networks}
	}
	l := &Layer{listeners: []*listener{
		udp("inside", "10.0.0.1:5060", netip.MustParsePrefix("10.0.0.0/8")),
		udp("lab", "10.9.0.1:5060", netip.MustParsePrefix("10.9.0.0/16")),
		udp("public", "192.0.2.1:5060"), udp("loopback", "127.0.0.1:5060"), udp("loopback6", "[::1]:5060"),
	}}
	for remote, want := range map[string]string{
		"10.1.1.1:1": "inside", "10.9.1.1:1": "lab", "[::ffff:10.1.1.1]:1": "inside", "198.51.100.1:1": "public",
		"127.0.0.2:1": "loopback", "[::1]:1": "loopback6", "[2001:db8::1]:1": "",
	} {
		if f, ok := l.Outbound(flow.UDP, netip.MustParseAddrPort(remote)); f.Local != want || ok != (want != "") {
			t.Errorf("%s goes by %q, want %q", remote, f.Local, want)
		}
	}
	if f, ok := l.Outbound(flow.TCP, netip.MustParseAddrPort("127.0.0.1:1")); ok {
		t.Errorf("TCP goes by %v", f)
	}
}

func TestKeepAlivesAreAnsweredAndNotPassedUp(t *testing.T) {
	e := serve(t, configOf(local("tcp")))
	c := e.dial(t, "tcp")
	write(c, "\r\n\r\n")
	expectBytes(t, c, "\r\n")
	write(c, "\r\n"+message(""))
	e.Ping(e.expect(t, message("")).from)
	expectBytes(t, c, "\r\n\r\n")

	e = serve(t, configOf(local("udp")))
	c = e.dial(t, "udp")
	for _, packet := range []string{"\r\n\r\n", "\x00\x00\x00\x00", bindingRequest, "garbage"} {
		write(c, packet)
	}
	from := e.expect(t, "garbage").from
	expectBytes(t, c, string(answerSTUN([]byte(bindingRequest), from.Remote)))
	e.Ping(from)
	expectBytes(t, c, "\r\n\r\n")
}

func TestOversizedMessagesCanBeRefused(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		cfg := configOf(local(transport))
		cfg.Limits.MessageBytes = len(message(strings.Repeat("x", 500)))
		e := serve(t, cfg)
		c := e.dial(t, transport)
		write(c, message(strings.Repeat("x", 500)))
		e.expect(t, message(strings.Repeat("x", 500)))
		write(c, message(strings.Repeat("x", 501)))
		got := next(t, e.oversized)
		if !strings.Contains(got.raw, "CSeq: 1 MESSAGE") {
			t.Errorf("head %q", got.raw)
		}
		check(t, e.Send(got.from, "", []byte("513")))
		if expectBytes(t, c, "513"); transport == "tcp" {
			expectClosed(t, c)
		}
	}
}

func TestSlowPeersAreCutOff(t *testing.T) {
	secure := local("tls")
	secure.TLS = identity(t, "edge.example")
	for name, c := range map[string]struct {
		listener config.Listener
		sends    string
	}{
		"silent":        {local("tcp"), ""},
		"half a body":   {local("tcp"), strings.TrimSuffix(message("ab"), "b")},
		"TLS handshake": {secure, "\x16\x03"},
		"upgrade":       {local("ws"), "GET / HTTP/1.1\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := configOf(c.listener)
			cfg.Limits.MessageTimeout = 30 * time.Millisecond
			conn := serve(t, cfg).dial(t, "tcp")
			write(conn, c.sends)
			expectClosed(t, conn)
		})
	}
}

func TestAConnectionThatSpokeMayStayIdle(t *testing.T) {
	cfg := configOf(local("tcp"))
	cfg.Limits.MessageTimeout = 300 * time.Millisecond
	e := serve(t, cfg)
	phone := e.dial(t, "tcp")
	write(phone, message("1"))
	e.expect(t, message("1"))
	expectClosed(t, e.dial(t, "tcp")) // a younger, silent connection has timed out
	write(phone, message("2"))
	e.expect(t, message("2"))
}

func TestWhatWasCutShortIsLoggedButNeverPassesForWhole(t *testing.T) {
	e := serve(t, configOf(local("tcp")))
	for _, text := range []string{strings.TrimSuffix(message(""), "\r\n"), "hello\r\n"} {
		c := e.dial(t, "tcp")
		write(c, text)
		check(t, c.(*net.TCPConn).CloseWrite())
		expectClosed(t, c)
	}
	e.expect(t, "hello\r\n")
}

func TestConnectionLimits(t *testing.T) {
	for _, limit := range []func(*config.Limits){
		func(l *config.Limits) { l.Connections = 1 }, func(l *config.Limits) { l.ConnectionsPerSource = 1 },
	} {
		cfg := configOf(local("tcp"))
		cfg.Limits.MessageTimeout = time.Hour
		limit(&cfg.Limits)
		e := serve(t, cfg)
		for range 2 { // the second round shows that the place was given back
			first := e.dial(t, "tcp")
			write(first, message(""))
			from := e.expect(t, message("")).from
			expectClosed(t, e.dial(t, "tcp"))
			check(t, first.(*net.TCPConn).CloseWrite())
			if expectClosed(t, first); e.Connected(from) {
				t.Error("a closed connection counts as connected")
			}
		}
	}
}

func TestARefusedDialIsReported(t *testing.T) {
	e := serve(t, configOf(local("tcp")))
	// The near end of a connection holds a port on which nobody listens.
	other := serve(t, configOf(local("tcp")))
	to := other.flowTo(t, e.dial(t, "tcp").LocalAddr().(*net.TCPAddr).AddrPort())
	if other.Ping(to); other.Connected(to) {
		t.Error("Ping dialled")
	}
	check(t, other.Send(to, "", []byte(message(""))))
	if got := next(t, other.failed); got != to || other.Connected(to) {
		t.Errorf("failed %v, want %v", got, to)
	}
}

func TestTLSChecksNames(t *testing.T) {
	secure := local("tls")
	secure.TLS = identity(t, "edge.example")
	a, b := serve(t, configOf(secure)), serve(t, configOf(secure))
	to := a.flowTo(t, b.addr())
	for _, name := range []string{"other.example", ""} {
		check(t, a.Send(to, name, []byte(message("secret"))))
		next(t, a.failed)
	}
	check(t, a.Send(to, "edge.example", []byte(message("1"))))
	b.expect(t, message("1"))
	if a.Send(to, "other.example", []byte(message("secret"))) == nil {
		t.Error("a connection was reused for a name that its certificate lacks")
	}

	settings := must(certs.Client(config.TLS{CA: secure.TLS.CA}))
	settings.ServerName = "edge.example"
	write(tls.Client(b.dial(t, "tcp"), settings), message("2"))
	if got := b.expect(t, message("2")); got.names != nil {
		t.Errorf("a client without a certificate has names %v", got.names)
	}
}

func TestAPeerThatDoesNotReadNeverBlocksSend(t *testing.T) {
	cfg := configOf(local("tcp"))
	cfg.Limits.MessageTimeout = time.Second
	e := serve(t, cfg)
	write(e.dial(t, "tcp"), message(""))
	to, large := e.expect(t, message("")).from, make([]byte, 60000)
	congested := false
	for deadline := time.After(patience); ; {
		err := e.Send(to, "", large)
		if congested = congested || errors.Is(err, ErrCongested); err == nil {
			continue
		}
		select {
		case <-e.failed:
			if !congested {
				t.Error("the queue had no bound")
			}
			return
		case <-deadline:
			t.Fatal("the stalled connection was never given up")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func TestStoppingFlushes(t *testing.T) {
	e := serve(t, configOf(local("tcp")))
	c := e.dial(t, "tcp")
	write(c, message(""))
	to := e.expect(t, message("")).from
	for range 20 {
		check(t, e.Send(to, "", []byte(message("bye"))))
	}
	e.stop()
	if got := string(must(io.ReadAll(c))); got != strings.Repeat(message("bye"), 20) {
		t.Errorf("the peer got %q", got)
	}
	if err := e.Send(to, "", nil); !errors.Is(err, ErrClosed) {
		t.Errorf("Send after stopping: %v", err)
	}
}

func TestSendingADatagramAllocatesNothing(t *testing.T) {
	e := serve(t, configOf(local("udp")))
	to, raw := e.flowTo(t, e.dial(t, "udp").LocalAddr().(*net.UDPAddr).AddrPort()), []byte(message(""))
	if n := testing.AllocsPerRun(100, func() { check(t, e.Send(to, "", raw)) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
