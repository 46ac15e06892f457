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
	sample = 500 * time.Millisecond
	// busy is the share of one core above which the process gets them all. The same
	// work takes more time on several, so one threshold serves both ways.
	busy = 0.65
	// calm samples in a row take it back to one.
	calm = 10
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
		before, wasBusy := used, g.busy()
		used, _ = cpuTime()
		g.observe(float64(used-before) / float64(time.Since(at)))
		if g.busy() && !wasBusy {
			runtime.SetDefaultGOMAXPROCS()
		} else if wasBusy && !g.busy() {
			runtime.GOMAXPROCS(1)
		}
	}
}

// governor counts the calm samples that are still needed.
type governor struct{ needed int }

func (g *governor) busy() bool { return g.needed > 0 }

func (g *governor) observe(share float64) {
	if g.needed = max(g.needed-1, 0); share > busy {
		g.needed = calm
	}
}
