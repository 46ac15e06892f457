package service_test

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/service"
)

func TestNATSIsWaitedForAndItsPasswordIsNotLogged(t *testing.T) {
	address, err := ports.Claim(ports.AnyLoopback, "tcp")
	check(t, err)
	logs, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(t, err)
	defer logs.Close()
	logged := func() string {
		text, err := os.ReadFile(logs.Name())
		check(t, err)
		return string(text)
	}
	await := func(text string) {
		t.Helper()
		for deadline := time.Now().Add(30 * time.Second); !strings.Contains(logged(), text); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("no %q in:\n%s", text, logged())
			}
		}
	}
	log := slog.New(slog.NewTextHandler(logs, nil))
	inURL, err := service.ConnectNATS(config.NATS{URL: "nats://baton:hunter2@" + address}, "test", log.With("by", "url"))
	check(t, err)
	defer inURL.Close()
	apart, err := service.ConnectNATS(config.NATS{URL: address, User: "baton", Password: "hunter2"}, "test", log.With("by", "settings"))
	check(t, err)
	defer apart.Close()
	await(`"waiting for NATS" by=url`)
	await(`"waiting for NATS" by=settings`)
	if apart.Publish("late", nil) == nil {
		t.Error("a message was kept to be sent later")
	}

	ns, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: int(netip.MustParseAddrPort(address).Port()), NoSigs: true, Username: "baton", Password: "hunter2",
	})
	check(t, err)
	ns.Start()
	defer ns.Shutdown()
	await(`"connected to NATS" by=url`)
	await(`"connected to NATS" by=settings`)
	if strings.Contains(logged(), "hunter2") {
		t.Errorf("the password is in:\n%s", logged())
	}
}
