//go:build faults

package faults

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/baton-sip/baton/tests/faults/internal/cluster"
)

var (
	seed      = flag.Uint64("seed", 1, "the seed of the schedule")
	faults    = flag.Int("faults", 21, "how many faults to inject")
	transfers = flag.Int("transfers", 4, "how many transfers each fault hits")
	clusters  = flag.Int("clusters", 2, "how many clusters share the faults")
	only      = flag.String("only", "", "inject only the faults whose description matches this regular expression")
	out       = flag.String("out", "", "the folder for progress.txt, the processes' logs and the evidence of violations")
)

func TestFaults(t *testing.T) {
	t.Parallel()
	r := newReport(t)
	queue, wanted := make(chan fault, *faults), regexp.MustCompile(*only)
	for _, f := range schedule(*seed, *faults, *transfers) {
		if wanted.MatchString(f.String()) {
			queue <- f
		}
	}
	close(queue)
	planned := len(queue)
	var running sync.WaitGroup
	for i := range *clusters {
		running.Go(func() {
			name := fmt.Sprint("cluster-", i+1)
			t.Run(name, func(t *testing.T) {
				c := cluster.Start(t, cluster.Options{Replicas: cluster.Full(), Logs: filepath.Join(r.dir, name)})
				k, injected := newChecker(c), 0
				for f := range queue {
					injected++
					r.printf("%s: %v: %s", name, f, strike(t, k, f, r))
				}
				if injected > 0 {
					r.violated(t, name, k.conclude(t.Context()), "")
					r.printf("%s: replayed %d entries and %d events", name, len(k.story), k.read["BATON_EVENTS"])
				}
			})
		})
	}
	running.Wait()
	if r.summarise(); r.faults != planned {
		t.Errorf("%d of %d faults were injected", r.faults, planned)
	}
}

// strike brings each of a fault's trials to its step, injects the fault, lets the
// trials go on while it lasts, heals it, and judges them.
func strike(t *testing.T, k *checker, f fault, r *report) string {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var all []*trial
	for _, s := range f.steps {
		trial := newTrial(k.cluster, s, f.random)
		defer trial.close()
		all = append(all, trial)
	}
	each(all, func(trial *trial) {
		ctx, cancel := context.WithTimeout(ctx, k.patience)
		defer cancel()
		if trial.mishap = trial.prepare(ctx); trial.mishap != nil {
			r.violated(t, fmt.Sprint("before ", f, ", ", trial), violations{{nobodyStranded, "no call could be set up: " + trial.mishap.Error()}}, "")
		}
	})
	all = slices.DeleteFunc(all, func(trial *trial) bool { return trial.mishap != nil })
	nodes := f.nodes(k.cluster)
	each(all, func(trial *trial) { r.met(f, trial, trial.start(ctx)) })

	// A third go on a moment before the fault, so that it finds Baton in the middle of their step.
	const lead = 30 * time.Millisecond
	for _, trial := range all {
		wait := time.Duration(f.random.Int64N(int64(lead)))
		if f.random.IntN(3) > 0 {
			wait = lead + time.Duration(f.random.Int64N(int64(f.lasts/2)))
		}
		time.AfterFunc(wait, trial.release)
	}
	time.Sleep(lead)
	heal, began := f.inject(nodes), time.Now()
	time.Sleep(f.lasts)
	heal()

	outcomes := make([]string, len(all))
	each(all, func(trial *trial) {
		found := k.judge(ctx, trial)
		outcome := k.outcome(trial)
		if r.violated(t, fmt.Sprint(f, ", ", trial), found, k.evidence(trial)); len(found) > 0 {
			outcome = "VIOLATED"
		}
		r.ended(f, trial, outcome, time.Since(began)-f.lasts, k)
		outcomes[slices.Index(all, trial)] = outcome
	})
	took := time.Since(began) - f.lasts
	r.healed(f, took)
	k.cluster.AwaitReady()
	return fmt.Sprintf("hit %s at %s, all checked %.1f s after healing: %s",
		nodes[0].Name, began.UTC().Format("15:04:05.000"), took.Seconds(), strings.Join(outcomes, ", "))
}

// report adds a run up, and keeps progress.txt.
type report struct {
	t     *testing.T
	dir   string
	began time.Time

	mu                         sync.Mutex
	file                       *os.File
	faults, violations, missed int
	// pairs holds each kind of fault with each step of a transfer that it has met.
	pairs    map[string]bool
	outcomes map[string]int
	settling map[string][]time.Duration
}

func newReport(t *testing.T) *report {
	r := &report{t: t, dir: *out, began: time.Now(), pairs: map[string]bool{}, outcomes: map[string]int{}, settling: map[string][]time.Duration{}}
	if r.dir == "" {
		var err error
		r.dir, err = os.MkdirTemp("", "baton-faults-")
		check(t, err)
		t.Cleanup(func() {
			if !t.Failed() {
				check(t, os.RemoveAll(r.dir))
			}
		})
	}
	check(t, os.MkdirAll(r.dir, 0o755))
	var err error
	r.file, err = os.Create(filepath.Join(r.dir, "progress.txt"))
	check(t, err)
	t.Cleanup(func() { check(t, r.file.Close()) })
	r.printf("seed %d; progress, logs and evidence are in %s", *seed, r.dir)
	return r
}

func (r *report) printf(format string, args ...any) {
	r.t.Helper()
	r.t.Logf(format, args...)
	if _, err := fmt.Fprintf(r.file, format+"\n", args...); err != nil {
		r.t.Error(err)
	}
}

func (r *report) met(f fault, trial *trial, held bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !held {
		r.missed++
		r.printf("%v was not at its step for %v", trial, f)
	} else if trial.kind != plain {
		r.pairs[f.kind()+trial.step.String()] = true
	}
}

func (r *report) violated(t *testing.T, where string, found violations, evidence string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, v := range found {
		t.Errorf("%s: %v", where, v)
		r.printf("VIOLATION %s: %v", where, v)
	}
	if r.violations += len(found); len(found) > 0 && evidence != "" {
		r.keep(fmt.Sprint("violation-", r.violations), fmt.Sprintln(where, found)+evidence)
	}
}

func (r *report) keep(name, text string) {
	if err := os.WriteFile(filepath.Join(r.dir, name+".txt"), []byte(text), 0o600); err != nil {
		r.t.Error(err)
	}
}

func (r *report) ended(f fault, trial *trial, outcome string, took time.Duration, k *checker) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outcomes[outcome]++
	if outcome == "failed" || outcome == "cancelled" || outcome == "refused" || took > 25*time.Second { // no violation, but worth a look
		r.keep(fmt.Sprint("trial-", trial.number), fmt.Sprintln(f, outcome, took, trial.mishap)+k.evidence(trial))
	}
}

func (r *report) healed(f fault, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults++
	r.settling[f.victim] = append(r.settling[f.victim], took)
}

func (r *report) summarise() {
	r.printf("%d faults in %v: %d violations", r.faults, time.Since(r.began).Round(time.Second), r.violations)
	r.printf("%d of %d pairs of a kind of fault and a step were met; %d trials were not at their step in time",
		len(r.pairs), len(harms)*len(victims)*len(steps), r.missed)
	for _, outcome := range slices.Sorted(maps.Keys(r.outcomes)) {
		r.printf("%5d %s", r.outcomes[outcome], outcome)
	}
	for _, victim := range victims {
		if took := slices.Sorted(slices.Values(r.settling[victim])); len(took) > 0 {
			r.printf("%s: all checked %.1f s after healing at the median, %.1f s at worst", victim, took[len(took)/2].Seconds(), took[len(took)-1].Seconds())
		}
	}
}
