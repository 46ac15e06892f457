package cores

import "testing"

func TestOneFullSampleTakesAllCoresAndOnlyLightOnesInARowGiveThemBack(t *testing.T) {
	var g governor
	for _, step := range []struct {
		share   float64
		samples int
		busy    bool
	}{{0.8, 60, false}, {0.9, 1, true}, {0.1, calm - 1, true}, {0.8, 60, true}, {0.1, calm - 1, true}, {0.7, 1, false}} {
		for range step.samples {
			g.observe(step.share)
		}
		if g.busy != step.busy {
			t.Fatalf("after %+v, busy is %t", step, g.busy)
		}
	}
}
