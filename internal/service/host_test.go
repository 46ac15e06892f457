package service_test

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"go.opentelemetry.io/otel"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/service"
)

func open(t *testing.T, flags service.Flags, text string) *config.Reloader {
	t.Helper()
	flags.Config = filepath.Join(t.TempDir(), "baton.yaml")
	check(t, os.WriteFile(flags.Config, []byte(text), 0o600))
	settings, err := flags.Source(service.Edge, service.API).Open()
	check(t, err)
	return settings
}

func TestFlagsOverrideTheFile(t *testing.T) {
	c := open(t, service.Flags{NATS: "flag:1"}, "nats: {url: \"file:1\"}\ntemporal: {address: \"file:2\"}").Live.Get()
	if c.NATS.URL != "flag:1" || c.Temporal.Address != "file:2" || c.Name == "" {
		t.Errorf("got %+v", c)
	}
}

func TestUDPAndTCPShareAFreePortThatOutlastsAReload(t *testing.T) {
	settings := open(t, service.Flags{SIP: "127.0.0.1:0", Advertise: "127.0.0.1"}, "")
	check(t, service.ClaimSIP(settings))
	address := settings.Live.Get().Listeners[0].Address
	kept, err := settings.Reload()
	check(t, err)
	if tcp := settings.Live.Get().Listeners[1]; address == "127.0.0.1:0" || tcp.Address != address || tcp.Advertise != address || kept != nil {
		t.Errorf("UDP has %s and TCP %+v; kept %v", address, tcp, kept)
	}
}

func TestSpansReachTheCollectorByTheStop(t *testing.T) {
	received := make(chan []byte, 8)
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/traces", func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		received <- body
	})
	collector := httptest.NewServer(mux)
	defer collector.Close()
	settings := open(t, service.Flags{}, "telemetry: {otlp: \""+collector.URL+"\"}")
	stop, err := service.Host("baton-test", service.Flags{}, settings, slog.New(slog.DiscardHandler))
	check(t, err)
	_, span := otel.Tracer("test").Start(t.Context(), "a-step")
	span.End()
	stop()
	if len(received) != 1 || !bytes.Contains(<-received, []byte("a-step")) {
		t.Error("the span did not arrive")
	}
}
