// Package peers runs real SIP software for tests: baresip, Linphone, Twinkle,
// Kamailio and SIPp. A program that is missing fails the test.
package peers

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/ports"
)

// Patience bounds each wait in this package. It allows for a loaded machine.
const Patience = 60 * time.Second

// packages names the Debian package of each program.
var packages = map[string]string{
	"baresip": "baresip-core", "linphonec": "linphone-cli", "twinkle-console": "twinkle-console",
	"kamailio": "kamailio", "sipp": "sip-tester", "unshare": "util-linux", "ip": "iproute2",
}

func find(program string) (string, error) {
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing: apt-get install --no-install-recommends %s", program, packages[program])
}

// A process lives in a folder of its own, and is killed with its children when its test ends.
type process struct {
	t      testing.TB
	name   string
	dir    string
	pid    int
	stdin  io.Writer
	exited chan struct{}
}

func newProcess(t testing.TB, name string) *process {
	t.Helper()
	// Not t.TempDir, whose long names overflow these programs' buffers and socket paths.
	dir, err := os.MkdirTemp("", "peer-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return &process{t: t, name: name, dir: dir, exited: make(chan struct{})}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (p *process) write(name, text string) string {
	p.t.Helper()
	path := filepath.Join(p.dir, name)
	must(p.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)))
	return path
}

func (p *process) start(program string, args ...string) {
	p.t.Helper()
	path, err := find(program)
	must(p.t, err)
	output, err := os.Create(filepath.Join(p.dir, "output"))
	must(p.t, err)
	cmd := exec.Command(path, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = p.dir, []string{"HOME=" + p.dir, "TERM=dumb", "LANG=C"}, output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p.stdin, err = cmd.StdinPipe()
	must(p.t, err)
	must(p.t, errors.Join(cmd.Start(), output.Close()))
	p.pid = cmd.Process.Pid
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // callers judge by the output
	}()
	p.t.Cleanup(func() {
		_ = syscall.Kill(-p.pid, syscall.SIGKILL) // it may have ended
		<-p.exited
		if text := p.Output(); p.t.Failed() {
			p.t.Logf("output of %s:\n%s", p.name, text[max(0, len(text)-8000):])
		}
	})
}

// Output returns all that the program has printed.
func (p *process) Output() string {
	text, err := os.ReadFile(filepath.Join(p.dir, "output"))
	must(p.t, err)
	return string(text)
}

func (p *process) typeLine(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.stdin, line+"\n")
	must(p.t, err)
}

// await is Eventually for something that needs the program to be running.
func (p *process) await(check func() error) {
	p.t.Helper()
	Eventually(p.t, func() error {
		select {
		case <-p.exited:
			p.t.Fatalf("%s has ended", p.name)
		default:
		}
		return check()
	})
}

func (p *process) printed(text string) error {
	if !strings.Contains(p.Output(), text) {
		return fmt.Errorf("%s has not printed %q", p.name, text)
	}
	return nil
}

// Eventually fails the test with check's last error unless it returns nil within Patience.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", Patience, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// freeAddress returns a loopback address, and its port, that is free for UDP and TCP.
func freeAddress(t testing.TB) (address, port string) {
	t.Helper()
	address, err := ports.Claim(ports.AnyLoopback, "tcp", "udp")
	must(t, err)
	return address, address[strings.LastIndexByte(address, ':')+1:]
}
