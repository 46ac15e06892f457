//go:build faults

package faults

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
	"github.com/baton-sip/baton/tests/internal/stack"
)

const (
	natsLeader = "the NATS leader"
	allOfNATS  = "all of NATS"

	kill  = "kill"
	pause = "pause"
	cut   = "cut off"
)

var (
	victims = []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, natsLeader, allOfNATS, cluster.Temporal}
	harms   = []string{kill, pause, cut}
)

// fault is one injection, with the trials that it hits.
type fault struct {
	number       int
	harm, victim string
	lasts        time.Duration
	steps        []step
	// random decides the rest: the replica, the phones' edges, and when each trial goes on.
	random *rand.Rand
}

func (f fault) kind() string { return f.harm + " " + f.victim }

func (f fault) String() string {
	return fmt.Sprintf("fault %d (%s for %v)", f.number, f.kind(), f.lasts)
}

// schedule goes through the 21 kinds of fault again and again. Each kind deals its
// steps from a shuffled deck, so that it meets every step before any a second time.
func schedule(seed uint64, faults, transfers int) (all []fault) {
	random, decks := rand.New(rand.NewPCG(seed, 0)), map[string][]step{}
	deal := func(deck string, from []step) step {
		if len(decks[deck]) == 0 {
			for _, i := range random.Perm(len(from)) {
				decks[deck] = append(decks[deck], from[i])
			}
		}
		top := decks[deck][0]
		decks[deck] = decks[deck][1:]
		return top
	}
	for len(all) < faults {
		for _, i := range random.Perm(len(harms) * len(victims)) {
			f := fault{number: len(all) + 1, harm: harms[i%len(harms)], victim: victims[i/len(harms)]}
			// From shorter than any failure detector to longer than all of them.
			f.lasts = time.Duration(5+random.IntN(86)) * 100 * time.Millisecond
			f.random = rand.New(rand.NewPCG(seed, uint64(f.number)))
			for range transfers {
				f.steps = append(f.steps, deal(f.kind(), steps))
			}
			f.steps = append(f.steps, deal(f.kind()+" calls", callSteps))
			all = append(all, f)
		}
	}
	return all[:faults]
}

func (f fault) nodes(c *cluster.Cluster) []*cluster.Node {
	switch f.victim {
	case allOfNATS:
		return c.Nodes(cluster.NATS)
	case natsLeader:
		return []*cluster.Node{c.Leader()}
	}
	replicas := c.Nodes(f.victim)
	return []*cluster.Node{replicas[f.random.IntN(len(replicas))]}
}

// inject harms the nodes, and returns what heals them. A cut either resets connections or leaves them hanging.
func (f fault) inject(nodes []*cluster.Node) (heal func()) {
	silently := f.random.IntN(2) == 0
	for _, n := range nodes {
		switch {
		case f.harm == kill:
			n.Kill()
		case f.harm == pause:
			n.Signal(syscall.SIGSTOP)
		case silently:
			n.Links((*stack.Relay).Stall)
		default:
			n.Links((*stack.Relay).Cut)
		}
	}
	return func() {
		for _, n := range nodes {
			switch f.harm {
			case kill:
				n.Start()
			case pause:
				n.Signal(syscall.SIGCONT)
			default:
				n.Links((*stack.Relay).Restore)
			}
		}
	}
}
