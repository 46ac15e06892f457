// Package cores keeps a process on one core for as long as one is enough.
//
// A message passes four goroutines on its way through the journal. With a second
// core, each hand-off wakes a thread that then finds nothing to do, which costs
// the edge a quarter of its time.
package cores

import (
	"context"
	"os"
	"runtime"
	"time"

	"github.com/baton-sip/baton/internal/bus"
)

const (
	// sample is long enough that one garbage collection does not look like load.
	sample = time.Second
	// One sample above full, as a share of one core, takes them all. A mean below
	// light gives them back, and on one core the same work then takes less still.
	full, light = 0.85, 0.75
)

// Fit sets GOMAXPROCS by the load until ctx ends. It does nothing if that variable is set.
func Fit(ctx context.Context) {
	used, known := cpuTime()
	if !known || os.Getenv("GOMAXPROCS") != "" {
		return
	}
	defer runtime.SetDefaultGOMAXPROCS()
	runtime.GOMAXPROCS(1)
	var g governor
	for at := time.Now(); bus.Sleep(ctx, sample); at = time.Now() {
		before, wasBusy := used, g.busy
		used, _ = cpuTime()
		if g.observe(float64(used-before) / float64(time.Since(at))); g.busy && !wasBusy {
			runtime.SetDefaultGOMAXPROCS()
		} else if wasBusy && !g.busy {
			runtime.GOMAXPROCS(1)
		}
	}
}

type governor struct {
	busy bool
	// mean is that of the last ten samples or so.
	mean float64
}

func (g *governor) observe(share float64) {
	if g.mean += (share - g.mean) / 10; !g.busy && share > full {
		g.busy, g.mean = true, 1
	} else if g.mean < light {
		g.busy = false
	}
}
