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
	// behind rises with each sample at which the edge is not keeping up, and warned is when it last said so.
	behind int
	warned time.Time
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

// sustained is a quarter of a second of messages piling up, or a second of a slow journal. That
// tells overload from a pause, a garbage collection, or the moment before a stalled journal turns to its spool.
const sustained, piling, slow = 24, 4, 1

// sampleLoad notes whether the edge is keeping up.
func (p *Proxy) sampleLoad() time.Duration {
	const mostBacklog = 5000
	change, congested := -2*piling, p.Net.Congested()
	if congested || p.Journal.Backlog() > mostBacklog {
		change = piling
	} else if p.Journal.Delay() > p.cfg.Journal.Stall/2 {
		change = slow
	}
	p.load.behind = min(max(p.load.behind+change, 0), 2*sustained)
	if p.load.behind >= sustained && p.now.Sub(p.load.warned) > 10*time.Second {
		p.load.warned = p.now
		p.Log.Warn("turning new calls away", "socket_congested", congested, "journal_backlog", p.Journal.Backlog(), "journal_delay", p.Journal.Delay())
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
