package scenarios

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func TestScenarios(t *testing.T) {
	files := os.DirFS(".")
	err := fs.WalkDir(files, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".flow" {
			return err
		}
		title := strings.TrimSuffix(name, ".flow")
		variants, err := scenario.Load(files, name)
		if err != nil {
			t.Run(title, func(t *testing.T) { t.Fatal(err) })
		}
		for _, s := range variants {
			t.Run(path.Join(title, s.Variant), func(t *testing.T) {
				t.Parallel()
				if err := s.Run(t.Context(), scenario.Options{Start: start(t), Out: t.Output()}); err != nil {
					t.Fatal(err)
				}
			})
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T) func(string) (scenario.Server, error) {
	return func(config string) (scenario.Server, error) {
		baton := stack.Start(t, stack.Options{Config: config})
		hook := func(verb, name string) error { return operate(baton, verb, name) }
		return scenario.Server{SIP: baton.SIP, HTTP: baton.HTTP, Hook: hook}, nil
	}
}

func operate(baton *stack.Stack, verb, name string) error {
	stop, start := func() { baton.StopService(name) }, func() { baton.StartService(name) }
	switch name {
	case "nats":
		stop, start = baton.NATSLink.Cut, baton.NATSLink.Restore
	case "temporal":
		stop, start = baton.TemporalLink.Cut, baton.TemporalLink.Restore
	case "edge", "dialogs", "transfers", "notifier", "api":
	default:
		return fmt.Errorf("no part of Baton is called %q", name)
	}
	if verb != "start" {
		stop()
	}
	if verb != "stop" {
		start()
		baton.AwaitReady()
	}
	return nil
}
