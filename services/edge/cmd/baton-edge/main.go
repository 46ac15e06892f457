// Command baton-edge runs the edge service by itself.
package main

import (
	"context"
	"sync"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/edge"
	"github.com/baton-sip/baton/services/edge/internal/cores"
)

func main() {
	service.Main(service.Edge, "The Baton service that speaks SIP: transports, registrar, proxy and journal.", run)
}

// run adds what only an edge with a process of its own may do.
func run(ctx context.Context, env service.Env) error {
	var fitting sync.WaitGroup
	defer fitting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	fitting.Go(func() { cores.Fit(ctx) })
	return edge.Run(ctx, env)
}
