package transport

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop"), goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

const patience = 30 * time.Second

var quiet = slog.New(slog.DiscardHandler)

type arrival struct {
	raw   string
	from  flow.Flow
	names []string
}

type edge struct {
	*Layer
	received, oversized chan arrival
	failed              chan flow.Flow
	stop                func()
}

func configOf(listeners ...config.Listener) *config.Config {
	cfg := config.Default()
	cfg.Name, cfg.Listeners = "edge-1", listeners
	return cfg
}

func local(transport string) config.Listener {
	return config.Listener{Transport: transport, Address: "127.0.0.1:0"}
}

func serve(t *testing.T, cfg *config.Config) *edge {
	t.Helper()
	e := &edge{
		Layer:    must(Listen(cfg, quiet)),
		received: make(chan arrival, 1000), oversized: make(chan arrival, 10), failed: make(chan flow.Flow, 10),
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		e.Serve(ctx, Handler{
			Received:  func(raw []byte, from flow.Flow, names []string) { e.received <- arrival{string(raw), from, names} },
			Oversized: func(head []byte, from flow.Flow) { e.oversized <- arrival{raw: string(head), from: from} },
			Failed:    func(f flow.Flow) { e.failed <- f },
		})
	}()
	e.stop = func() { cancel(); <-done }
	t.Cleanup(e.stop)
	return e
}

func (e *edge) addr() netip.AddrPort { return e.Listeners()[0].Remote }

func (e *edge) dial(t *testing.T, network string) net.Conn {
	c := must(net.Dial(network, e.addr().String()))
	check(t, c.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func (e *edge) flowTo(t *testing.T, remote netip.AddrPort) flow.Flow {
	t.Helper()
	f, ok := e.Outbound(e.Listeners()[0].Transport, remote)
	if !ok {
		t.Fatalf("no listener reaches %s", remote)
	}
	return f
}

func (e *edge) expect(t *testing.T, raw string) arrival {
	t.Helper()
	got := next(t, e.received)
	if got.raw != raw {
		t.Fatalf("received %q, want %q", got.raw, raw)
	}
	return got
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func next[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func write(c net.Conn, text string) { must(io.WriteString(c, text)) }

func expectBytes(t *testing.T, c net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func expectClosed(t *testing.T, c net.Conn) {
	t.Helper()
	if n, err := c.Read(make([]byte, 1)); n > 0 || os.IsTimeout(err) {
		t.Fatalf("the connection is still open: read %d, %v", n, err)
	}
}

func message(body string) string {
	return fmt.Sprintf("MESSAGE sip:bob@example.com SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK1\r\nFrom: <sip:alice@h>;tag=1\r\n"+
		"To: <sip:bob@h>\r\nCall-ID: c\r\nCSeq: 1 MESSAGE\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

// identity writes a self-signed certificate that is its own CA.
func identity(t *testing.T, name string) config.TLS {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{DNSNames: []string{name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	save := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	cert := save("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))
	return config.TLS{Cert: cert, CA: cert, Key: save("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))}
}
