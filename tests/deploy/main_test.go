//go:build deploy

package deploy

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	root = "../.."
	// patience bounds each wait, and allows for a loaded machine.
	patience = 3 * time.Minute
	// A first build of the Temporal server takes minutes.
	buildTimeout = 25 * time.Minute
)

var services = []string{"edge", "dialogs", "transfers", "notifier", "api"}

// images holds the tag of this run's images, so that nobody's own are replaced.
var images struct {
	sync.Once
	tag string
	err error
}

func TestMain(m *testing.M) {
	code := m.Run()
	if images.tag != "" {
		remove := []string{"docker", "rmi"}
		for _, name := range append([]string{"nats", "temporal"}, services...) {
			remove = append(remove, "baton-"+name+":"+images.tag)
		}
		if _, err := (command{}).try(remove...); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// imageTag runs `make images`, once, and returns their tag.
func imageTag(t *testing.T) string {
	t.Helper()
	images.Do(func() {
		images.tag = unique()
		_, images.err = inCheckout.try("make", "images", "REGISTRY=", "IMAGE_TAGS="+images.tag)
	})
	check(t, images.err)
	return images.tag
}

func unique() string { return "batontest" + strings.ToLower(rand.Text()[:10]) }

// command says where and how a program runs.
type command struct {
	dir     string
	env     []string
	timeout time.Duration
}

// inCheckout is for make, which builds the workspace that this module is not part of.
var inCheckout = command{dir: root, env: []string{"GOWORK="}, timeout: buildTimeout}

// try returns standard output. An error holds both outputs.
func (c command) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), max(c.timeout, patience))
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.dir, append(os.Environ(), c.env...), &stdout, &stderr, time.Second
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}

func (c command) run(t *testing.T, args ...string) string {
	t.Helper()
	output, err := c.try(args...)
	check(t, err)
	return output
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return command{}.run(t, append([]string{"docker"}, args...)...)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", patience, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func limited(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}
