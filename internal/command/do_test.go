package command

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
)

func connect(t *testing.T) *nats.Conn {
	ns, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true})
	if err != nil {
		t.Fatal(err)
	}
	if ns.Start(); !ns.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	t.Cleanup(ns.Shutdown)
	nc, err := nats.Connect("", nats.InProcessServer(ns), nats.Timeout(time.Minute))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(nc.Close)
	return nc
}

func TestWhichEdgeIsAskedAgain(t *testing.T) {
	for name, test := range map[string]struct {
		command Command
		want    string
	}{
		"a Respond stays with its edge":     {Command{Edge: "starting", Respond: &Respond{}}, "starting"},
		"but not with one that is gone":     {Command{Edge: "gone", Respond: &Respond{}}, "any"},
		"and another command goes anywhere": {Command{Edge: "starting", Send: &Send{}}, "any"},
	} {
		t.Run(name, func(t *testing.T) {
			nc := connect(t)
			var asked atomic.Int32
			stop, err := bus.ServeAll(
				AnyEdge.Server(nc, 4, func(context.Context, Command) (Result, error) { return Result{Status: 200, Reason: "any"}, nil }),
				AtEdge("starting").Server(nc, 4, func(context.Context, Command) (Result, error) {
					if asked.Add(1) < 3 {
						return Result{}, bus.Errorf(http.StatusServiceUnavailable, "not yet")
					}
					return Result{Status: 200, Reason: "starting"}, nil
				}),
			)
			if err != nil {
				t.Fatal(err)
			}
			defer stop()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if result, err := Do(ctx, nc, test.command); result.Reason != test.want {
				t.Errorf("%q carried it out, want %q: %v", result.Reason, test.want, err)
			}
		})
	}
}
