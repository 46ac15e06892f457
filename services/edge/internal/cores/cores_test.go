package cores

import "testing"

func TestOneFullSampleTakesAllCoresAndOnlyALightMeanGivesThemBack(t *testing.T) {
	var g governor
	for _, step := range []struct {
		share   float64
		samples int
		busy    bool
	}{{0.8, 60, false}, {0.9, 1, true}, {0.1, 2, true}, {0.8, 60, true}, {0.5, 10, false}, {1, 1, true}, {0.5, 5, true}, {0.9, 1, true}, {0.5, 5, false}} {
		for range step.samples {
			g.observe(step.share)
		}
		if g.busy != step.busy {
			t.Fatalf("after %+v, busy is %t", step, g.busy)
		}
	}
}
