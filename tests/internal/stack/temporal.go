package stack

import (
	"fmt"
	"os/exec"
	"sync"
	"testing"

	"github.com/baton-sip/baton/internal/ports"
)

// sharedTemporal needs no stopping: the child ends and removes its database
// when its standard input closes, however the test binary ends.
var sharedTemporal = sync.OnceValues(func() ([]string, error) {
	path, err := binary("baton-temporal")
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path, "--ephemeral", "--temporal", ports.AnyLoopback, "--temporal-ui", ports.AnyLoopback)
	cmd.Env = cleanEnv()
	// The goroutine that waits for cmd keeps the pipe from being collected.
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	p, err := launch(cmd, &Output{}, &Output{})
	if err != nil {
		return nil, err
	}
	match, err := p.await(`ready at (\S+), and its UI at (\S+)\n`)
	if err != nil {
		return nil, fmt.Errorf("%w\n%s", err, p.Stderr)
	}
	return match[1:], nil
})

// Temporal returns the address of the test binary's Temporal server and the URL of its UI.
func Temporal(t testing.TB) (address, ui string) {
	t.Helper()
	found, err := sharedTemporal()
	if err != nil {
		t.Fatal(err)
	}
	return found[0], found[1]
}
