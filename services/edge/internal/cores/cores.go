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
	// sample is short enough that a burst gets its cores before the edge would shed calls.
	sample = 100 * time.Millisecond
	// One sample above full, as a share of one core, takes them all. A long garbage collection does that too.
	full = 0.85
	// calm samples in a row below light give them back, and on one core the same work then takes less still.
	light, calm = 0.75, 2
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
	// quiet counts the light samples in a row.
	quiet int
}

func (g *governor) observe(share float64) {
	if g.quiet++; share >= light {
		g.quiet = 0
	}
	g.busy = share > full || (g.busy && g.quiet < calm)
}
