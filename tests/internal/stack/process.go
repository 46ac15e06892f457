package stack

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Command names one of Baton's programs and how to run it.
type Command struct {
	Program string
	Args    []string
	// Env is added to the test's own environment, from which BATON_ variables are removed.
	Env   []string
	Stdin io.Reader
}

// Process is a child process, which is killed when its test ends.
type Process struct {
	Stdout, Stderr *Output

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
}

// Spawn starts one of Baton's programs.
func Spawn(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return Command{Program: program, Args: args}.Start(t)
}

// Start starts the command in an empty folder. Its output is printed if the test fails.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	cmd := exec.Command(Binary(t, c.Program), c.Args...)
	cmd.Dir, cmd.Stdin, cmd.Env = t.TempDir(), c.Stdin, append(cleanEnv(), c.Env...)
	p, err := launch(cmd, newOutput(t, c.Program), newOutput(t, c.Program+" (stderr)"))
	if err != nil {
		t.Fatal(err)
	}
	p.t = t
	t.Cleanup(p.Kill)
	return p
}

func cleanEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "BATON_") })
}

func launch(cmd *exec.Cmd, stdout, stderr *Output) (*Process, error) {
	p := &Process{Stdout: stdout, Stderr: stderr, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = stdout, stderr
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Wait reports the exit code
	}()
	return p, nil
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Await waits until either output matches the regular expression, and returns the match and its groups.
func (p *Process) Await(pattern string) []string {
	p.t.Helper()
	match, err := p.await(pattern)
	if err != nil {
		p.t.Fatal(err)
	}
	return match
}

func (p *Process) await(pattern string) ([]string, error) {
	expression := regexp.MustCompile(pattern)
	deadline := time.After(Patience)
	for exited := false; ; {
		if match := expression.FindStringSubmatch(p.Stdout.String() + p.Stderr.String()); match != nil {
			return match, nil
		}
		if exited {
			return nil, fmt.Errorf("%s ended without printing %q", p.cmd.Path, pattern)
		}
		select {
		case <-p.exited:
			exited = true
		case <-deadline:
			return nil, fmt.Errorf("%s did not print %q", p.cmd.Path, pattern)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Signal sends a signal, such as SIGSTOP, SIGCONT or SIGHUP.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("send %v to %s: %v", signal, p.cmd.Path, err)
	}
}

// Wait waits for the process to end and returns its exit code, which is -1 if a signal killed it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not end", p.cmd.Path)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and fails the test unless the process then exits with 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(); code != 0 {
		p.t.Fatalf("%s exited with %d on SIGTERM", p.cmd.Path, code)
	}
}

// Kill sends SIGKILL and waits until the process is gone.
func (p *Process) Kill() {
	p.t.Helper()
	if err := p.cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Fatal(err)
	}
	p.Wait()
}
