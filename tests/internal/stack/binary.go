package stack

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"
)

const (
	module = "github.com/baton-sip/baton"
	// A first build of the Temporal server takes minutes.
	buildTimeout = 30 * time.Minute
)

// builds holds a func() (string, error) for each program that has been asked for.
var builds sync.Map

// Binary returns the path of one of Baton's programs: baton, baton-edge,
// baton-temporal and so on. It is taken from the folder $BATON_BIN if that is
// set, and otherwise built, once per test binary.
func Binary(t testing.TB, name string) string {
	t.Helper()
	path, err := binary(name)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func binary(name string) (string, error) {
	if dir := os.Getenv("BATON_BIN"); dir != "" {
		return exec.LookPath(filepath.Join(dir, name))
	}
	once, _ := builds.LoadOrStore(name, sync.OnceValues(func() (string, error) { return build(name) }))
	return once.(func() (string, error))()
}

// build keeps its results inside the checkout, so that the next run need not link them again.
func build(name string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), buildTimeout)
	defer cancel()
	tests, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module+"/tests").Output()
	if err != nil {
		return "", fmt.Errorf("find the checkout: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(tests)))
	path := filepath.Join(root, "bin", "test", name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, 100*time.Millisecond); err != nil {
		return "", fmt.Errorf("wait for another build of %s: %w", name, err)
	}
	defer func() { _ = lock.Unlock() }()

	// These are the Makefile's flags. Any others would compile the Temporal server anew.
	cmd := exec.CommandContext(ctx, "go", "build", "-ldflags=-s -w", "-o", path, ".")
	cmd.Dir = filepath.Join(root, sourceOf(name))
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", name, err, output)
	}
	return path, nil
}

func sourceOf(name string) string {
	switch name {
	case "baton":
		return "cmd/baton"
	case "baton-nats", "baton-temporal":
		return "deploy/embedded/cmd/" + name
	default:
		return "services/" + strings.TrimPrefix(name, "baton-") + "/cmd/" + name
	}
}
