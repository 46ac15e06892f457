package rawsock

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func pair(t *testing.T) (near net.Conn, far *net.TCPConn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if near, err = new(Dialer).Dial("tcp", listener.Addr().String()); err == nil {
		far, err = listener.AcceptTCP()
	}
	if err == nil {
		deadline := time.Now().Add(time.Minute)
		err = errors.Join(near.SetDeadline(deadline), far.SetDeadline(deadline))
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func TestMoreThanTheSocketHoldsArrivesWholeAndThenEnds(t *testing.T) {
	near, far := pair(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent) // it cannot fail
	failures := make(chan error, 2)
	go func() {
		_, err := near.Write(sent)
		failures <- err
	}()
	go func() {
		_, err := io.CopyN(far, far, int64(len(sent)))
		failures <- errors.Join(err, far.Close())
	}()
	echoed, err := io.ReadAll(near)
	if err := errors.Join(err, <-failures, <-failures); err != nil || !bytes.Equal(echoed, sent) {
		t.Errorf("%d of %d bytes came back: %v", len(echoed), len(sent), err)
	}
}

func TestDeadlinesResetsAndClosingAreErrors(t *testing.T) {
	near, far := pair(t)
	big := make([]byte, 64<<20)
	_ = near.SetDeadline(time.Now().Add(50 * time.Millisecond)) // the errors below show that it took
	if n, err := near.Write(big); !errors.Is(err, os.ErrDeadlineExceeded) || n == len(big) {
		t.Errorf("writing to a peer that does not read gave %d, %v", n, err)
	}
	if _, err := near.Read(big); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("reading from a silent peer gave %v", err)
	}
	// With no linger, closing is a reset even if the deadline passed before anything was written.
	if err := errors.Join(near.SetDeadline(time.Now().Add(time.Minute)), far.SetLinger(0), far.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := near.Read(big); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("reading after a reset gave %v", err)
	}
	_ = near.Close()
	if _, err := near.Write(big); !errors.Is(err, net.ErrClosed) {
		t.Errorf("writing after Close gave %v", err)
	}
}
