package bus

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/schemas"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func connect(t *testing.T) *nats.Conn {
	ns := must(server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true}))
	if ns.Start(); !ns.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	nc := must(nats.Connect("", nats.InProcessServer(ns), nats.Timeout(time.Minute)))
	t.Cleanup(func() {
		nc.Close()
		ns.Shutdown()
		ns.WaitForShutdown()
	})
	return nc
}

func TestAnswersAndRefusalsCrossTheBus(t *testing.T) {
	nc, echo := connect(t), Endpoint[string, string]("echo")
	stop := must(echo.Serve(nc, 8, func(_ context.Context, req string) (string, error) {
		switch req {
		case "missing":
			return "", Errorf(http.StatusNotFound, "no %s", "such")
		case "broken":
			return "", errors.New("disk")
		case "panic":
			panic(req)
		case "large":
			return strings.Repeat("x", 2<<20), nil
		}
		return req, nil
	}))
	for req, want := range map[string]int{"hello": 0, "missing": 404, "broken": 503, "panic": 500, "large": 500} {
		if res, err := echo.Call(t.Context(), nc, req); Code(err) != want || (err == nil && res != req) {
			t.Errorf("%s gave %q, %v; want the code %d", req, res, err, want)
		}
	}
	if _, err := Endpoint[int, string](echo).Call(t.Context(), nc, 1); Code(err) != http.StatusBadRequest {
		t.Errorf("a request of the wrong type gave %v", err)
	}
	stop()
	if _, err := echo.Call(t.Context(), nc, "hello"); !errors.Is(err, nats.ErrNoResponders) {
		t.Errorf("with nobody serving: %v", err)
	}
}

func TestABusyEndpointRefusesAndStopEndsItsHandlers(t *testing.T) {
	nc, slow := connect(t), Endpoint[int, int]("slow")
	entered, first := make(chan struct{}), make(chan error)
	stop := must(slow.Serve(nc, 1, func(ctx context.Context, _ int) (int, error) {
		close(entered)
		<-ctx.Done()
		return 0, Errorf(http.StatusGone, "stopped")
	}))
	go func() {
		_, err := slow.Call(t.Context(), nc, 1)
		first <- err
	}()
	<-entered
	if _, err := slow.Call(t.Context(), nc, 2); Code(err) != http.StatusServiceUnavailable {
		t.Errorf("beyond the limit: %v", err)
	}
	stop()
	if err := <-first; Code(err) != http.StatusGone {
		t.Errorf("the handler that was running gave %v", err)
	}
}

func TestStreamsFollowTheSettingsAndRefuseANewerFormat(t *testing.T) {
	nc, ctx, settings := connect(t), t.Context(), config.NATS{Replicas: 1}
	must(Streams(ctx, nc, settings))
	settings.Log.MaxAge = 10 * time.Second
	js := must(Streams(ctx, nc, settings))
	have := must(js.Stream(ctx, schemas.StreamSIP)).CachedInfo().Config
	if have.MaxAge != settings.Log.MaxAge {
		t.Errorf("the log keeps entries for %v", have.MaxAge)
	}
	have.Metadata[formatKey] = "2"
	must(js.UpdateStream(ctx, have))
	err := Await(ctx, slog.New(slog.DiscardHandler), "streams", func(ctx context.Context) error {
		_, err := Streams(ctx, nc, settings)
		return err
	})
	if !errors.Is(err, ErrFormat) {
		t.Errorf("a newer stream gave %v", err)
	}
}
