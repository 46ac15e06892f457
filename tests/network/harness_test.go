// Package network tests what a scenario file cannot say alone: name servers, keys,
// changes to the configuration, outages and the contents of the log.
package network

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// edgeOnly leaves out the services that a test of the edge does not need.
var edgeOnly = []string{service.Transfers, service.Notifier}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// run is a scenario's Baton, with the configuration that it started with.
type run struct {
	*stack.Stack
	config string
}

// hooks are what a scenario's "start NAME" steps do.
type hooks map[string]func(run)

func play(t *testing.T, flow string, without []string, steps hooks) run {
	t.Helper()
	var r run
	start := func(config string) (scenario.Server, error) {
		r = run{stack.Start(t, stack.Options{Config: config, Without: without}), config}
		return scenario.Server{SIP: r.SIP, HTTP: r.HTTP, Hook: func(_, name string) error {
			if steps[name] == nil {
				return fmt.Errorf("the test has no step %q", name)
			}
			steps[name](r)
			return nil
		}}, nil
	}
	scenarios, err := scenario.Load(fstest.MapFS{"flow": {Data: []byte(flow)}}, "flow")
	if err == nil {
		err = scenarios[0].Run(t.Context(), scenario.Options{Start: start})
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// configBlock returns a scenario's config statement.
func configBlock(yaml string) string {
	return "config\n  " + strings.ReplaceAll(strings.TrimSpace(yaml), "\n", "\n  ") + "\n"
}

// stored returns every message that a stream holds now.
func stored(t *testing.T, baton *stack.Stack, name string) (all []*jetstream.RawStreamMsg) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), stack.Patience)
	defer cancel()
	nc := baton.NATS()
	defer nc.Close()
	stream := must(must(jetstream.New(nc)).Stream(ctx, name))
	for seq := uint64(1); seq <= stream.CachedInfo().State.LastSeq; seq++ {
		all = append(all, must(stream.GetMsg(ctx, seq)))
	}
	return all
}

func entries(t *testing.T, baton *stack.Stack) (all []siplog.Entry) {
	t.Helper()
	for _, m := range stored(t, baton, schemas.StreamSIP) {
		all = append(all, must(siplog.Decode(m.Subject, m.Header, m.Data)))
	}
	return all
}

func deadline() time.Time { return time.Now().Add(stack.Patience) }
