package proxy

import (
	"crypto/rand"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
)

// probe is the state of one trunk's OPTIONS probes.
type probe struct {
	next   time.Time
	missed int
}

// missedProbes in a row take a trunk out of its routes. One answer puts it back.
const missedProbes = 2

func (p *Proxy) probeTrunks() time.Duration {
	for name := range p.probes {
		if trunk := p.cfg.Trunk(name); trunk == nil || trunk.Probe == 0 {
			delete(p.probes, name)
			delete(p.router.Down, name)
			p.metrics.trunkUp.DeleteLabelValues(name)
		}
	}
	for i := range p.cfg.Trunks {
		trunk := &p.cfg.Trunks[i]
		if trunk.Probe > 0 && p.probes[trunk.Name] == nil {
			p.probes[trunk.Name] = &probe{}
		}
		if state := p.probes[trunk.Name]; state != nil && !p.now.Before(state.next) {
			state.next = p.now.Add(trunk.Probe)
			p.sendProbe(trunk, state)
		}
	}
	return 200 * time.Millisecond
}

func (p *Proxy) sendProbe(trunk *config.Trunk, state *probe) {
	hop, _ := sipmsg.ParseURI(trunk.URI)
	req := &sipmsg.Message{Method: sipmsg.Options, URI: trunk.URI}
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+p.router.AOR("baton")+">;tag="+rand.Text())
	req.Add("To", "<"+trunk.URI+">")
	req.Add("Call-ID", rand.Text())
	req.SetCSeq(1, sipmsg.Options)
	f := &fork{p: p, req: req, note: own, timeout: min(trunk.Probe, p.cfg.SIP.ResponseTimeout)}
	f.onFinal = func(res *sipmsg.Message) {
		if state.missed++; res.Status != 408 && res.Status != 503 {
			state.missed = 0
		}
		down, up := state.missed >= missedProbes, 0.0
		if down != p.router.Down[trunk.Name] {
			p.Log.Warn("a trunk has changed state", "trunk", trunk.Name, "down", down, "status", res.Status)
		}
		if p.router.Down[trunk.Name] = down; !down {
			up = 1
		}
		p.metrics.trunkUp.WithLabelValues(trunk.Name).Set(up)
	}
	f.start(only(routing.Target{URI: trunk.URI, Hop: hop}), nil)
}
