package scripted_test

import (
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
)

func TestAClosedPhoneKeepsItsPortFromOthers(t *testing.T) {
	phone := open(t, scripted.Config{Name: "alice"})
	phone.Close()
	other, err := net.ListenPacket("udp", phone.Addr())
	if err == nil {
		must(t, other.Close())
	}
	if !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("listening on the phone's port: %v", err)
	}
}
