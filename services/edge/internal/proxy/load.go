package proxy

import (
	"net/netip"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// load is what the edge knows of how busy it is.
type load struct {
	// requests counts this second's requests outside dialogs, by source.
	requests map[netip.Addr]int
	// behind counts the latest samples in a row at which the edge was not keeping up.
	behind int
}

// mostSources bounds the table of rates. Beyond it, every further source counts as one.
const mostSources = 100000

// flooding counts a request, and reports whether its source is over limits.rate_per_source.
func (p *Proxy) flooding(in *incoming) bool {
	source := in.from.Remote.Addr()
	if (source.IsLoopback() && !p.guarded) || p.trunkOf(in) != nil {
		return false
	}
	if _, known := p.load.requests[source]; !known && len(p.load.requests) >= mostSources {
		source = netip.Addr{}
	}
	p.load.requests[source]++
	return p.load.requests[source] > p.cfg.Limits.RatePerSource
}

// overloaded reports whether a new call should be turned away, so that those under way go on.
func (p *Proxy) overloaded() bool {
	return p.load.behind >= sustained || int(p.metrics.carried.Load()) >= p.cfg.Limits.Calls
}

// sustained samples tell overload from a pause, or from the moment before a stalled journal turns to its spool.
const sustained = 6

// sampleLoad notes whether messages are piling up, in the sockets or in the journal.
func (p *Proxy) sampleLoad() time.Duration {
	const mostBacklog = 5000
	if p.Net.Congested() || p.Journal.Backlog() > mostBacklog || p.Journal.Delay() > p.cfg.Journal.Stall/2 {
		p.load.behind = min(p.load.behind+1, 2*sustained)
	} else {
		p.load.behind = max(p.load.behind-2, 0)
	}
	return 40 * time.Millisecond
}

func (p *Proxy) shed(in *incoming, why string) {
	p.refuse(in, 503, sipmsg.Header{Name: "Retry-After", Value: "2"}, sipmsg.Warning(why))
}

func (p *Proxy) startChores() {
	p.every(func() time.Duration {
		clear(p.load.requests)
		p.expected.Sweep(p.now)
		return time.Second
	})
	p.every(func() time.Duration {
		clear(p.noTCP)
		p.tasks.Go(func() { p.Registrar.Sweep(time.Now()) })
		return 5 * time.Minute
	})
	p.every(p.sampleLoad)
	p.every(p.keepAlive)
	p.every(p.probeTrunks)
}
