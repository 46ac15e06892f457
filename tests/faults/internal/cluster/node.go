package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// Node is one replica. It keeps its name, folder and ports over restarts.
type Node struct {
	Program, Name string
	// Address is where it takes SIP, or clients of NATS or Temporal.
	Address string
	Data    string

	cluster *Cluster
	http    string
	args    []string
	links   []*stack.Relay
	cmd     *exec.Cmd
	exited  chan struct{}
	// rotating says that the load balancer sends to this edge.
	rotating atomic.Bool
}

// Start starts the process.
func (n *Node) Start() {
	c := n.cluster
	c.t.Helper()
	output, err := os.OpenFile(n.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	c.check(err)
	defer func() { c.check(output.Close()) }()
	cmd, exited := exec.Command(stack.Binary(c.t, "baton-"+n.Program), n.args...), make(chan struct{})
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = c.dir, output, output, tied()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "BATON_") })
	c.check(cmd.Start())
	n.cmd, n.exited = cmd, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // Stop looks at the exit code
	}()
}

func (n *Node) logFile() string { return filepath.Join(n.cluster.logs, n.Name+".log") }

// Output returns what all of the node's runs have written.
func (n *Node) Output() string {
	text, _ := os.ReadFile(n.logFile()) // there is none before the first run
	return string(text)
}

// Running reports whether the process is there.
func (n *Node) Running() bool {
	select {
	case <-n.exited:
		return false
	default:
		return n.cmd != nil
	}
}

// Kill sends SIGKILL, and waits until the process is gone.
func (n *Node) Kill() {
	if n.Running() {
		_ = n.cmd.Process.Kill() // it may have ended just now
		<-n.exited
	}
}

// Stop sends SIGTERM, and fails the test unless the process exits with 0.
func (n *Node) Stop() {
	t := n.cluster.t
	t.Helper()
	n.Signal(syscall.SIGTERM)
	select {
	case <-n.exited:
	case <-time.After(stack.Patience):
		t.Fatalf("%s did not end on SIGTERM", n.Name)
	}
	if code := n.cmd.ProcessState.ExitCode(); code != 0 {
		t.Fatalf("%s exited with %d on SIGTERM", n.Name, code)
	}
}

// Signal sends the process a signal.
func (n *Node) Signal(signal os.Signal) {
	n.cluster.t.Helper()
	n.cluster.check(n.cmd.Process.Signal(signal))
}

// Links sets every link to and from the node, but not those of phones, to the state that change gives.
func (n *Node) Links(change func(*stack.Relay)) {
	for _, link := range n.links {
		change(link)
	}
}

// Get returns the body of one of the node's own pages, or an error unless the status is 200.
func (n *Node) Get(ctx context.Context, path string) (string, error) {
	status, body, err := n.request(ctx, http.MethodGet, path, "", nil)
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("%s%s: %d %s", n.Name, path, status, body)
	}
	return string(body), err
}

// Metric returns the sum of the samples whose name and labels start with prefix.
func (n *Node) Metric(ctx context.Context, prefix string) (sum float64, err error) {
	page, err := n.Get(ctx, "/metrics")
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, prefix) {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += value
		}
	}
	return sum, err
}

// AwaitReady waits until a service is ready, and an edge also until it gets traffic.
func (n *Node) AwaitReady() {
	t := n.cluster.t
	t.Helper()
	Eventually(t, n.Name, func(ctx context.Context) (err error) {
		switch {
		case !n.Running():
			output := n.Output()
			t.Fatalf("%s is not running:\n%s", n.Name, output[max(len(output)-3000, 0):])
		case n.Program == service.Edge && !n.rotating.Load():
			err = fmt.Errorf("%s is not ready", n.Name)
		case n.Program != NATS && n.Program != Temporal:
			_, err = n.Get(ctx, "/readyz")
		}
		return err
	})
}

// probe is the load balancer's health check.
func (n *Node) probe(ctx context.Context) {
	for bus.Sleep(ctx, 300*time.Millisecond) {
		once, cancel := context.WithTimeout(ctx, time.Second)
		_, err := n.Get(once, "/readyz")
		cancel()
		n.rotating.Store(err == nil)
	}
}

func (n *Node) request(ctx context.Context, method, path, key string, body []byte) (int, []byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+n.http+path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	if method == http.MethodPost {
		req.Header.Set("Content-Type", "application/json")
		req.Header.Set("Idempotency-Key", key)
	}
	res, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = res.Body.Close() }()
	answer, err := io.ReadAll(res.Body)
	return res.StatusCode, answer, err
}

// API makes a request as a careful client would: it tries each replica in turn, with one
// Idempotency-Key, until it gets an answer below 500. A refusal is a *bus.Error.
func (c *Cluster) API(ctx context.Context, method, path string, in, out any) error {
	body, err := json.Marshal(in)
	if err != nil {
		return err
	} else if in == nil {
		body = nil
	}
	key, replicas := rand.Text(), c.Nodes(service.API)
	for try := int(key[0]); ; try++ {
		status, answer, err := replicas[try%len(replicas)].request(ctx, method, path, key, body)
		switch {
		case err == nil && status < 300:
			return json.Unmarshal(answer, out)
		case err == nil && status < 500:
			return bus.Errorf(status, "%s %s: %d %s", method, path, status, answer)
		case err == nil:
			err = fmt.Errorf("%s %s: %d %s", method, path, status, answer)
		}
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return err
		}
	}
}
