package proxy

import (
	"context"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
)

// Lost takes up the transfers of an edge that has gone.
func (p *Proxy) Lost(name string) {
	p.step(func() {
		p.Log.Info("another edge has gone", "edge", name)
		p.tasks.Go(p.rescue)
	})
}

// rescue sees that some edge carries the calls of every running transfer. Other
// calls wait for their next message, but a transfer's may need an edge's timers to go on.
func (p *Proxy) rescue() {
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	for partition := range ident.Partitions {
		for p.rescuePartition(ctx, partition) != nil && bus.Sleep(ctx, 500*time.Millisecond) {
		}
	}
}

func (p *Proxy) rescuePartition(ctx context.Context, partition int) error {
	transfers, err := p.dialogs.Watched(ctx, partition)
	if err != nil {
		return err
	}
	for _, t := range transfers {
		for _, call := range t.Record.Calls {
			g, err := p.dialogs.Group(ctx, query.GroupRequest{ID: call})
			if err == nil {
				_, err = p.carry(ctx, g.CallID, false)
			}
			if err != nil && !bus.NotFound(err) {
				return err
			}
		}
	}
	return nil
}
