// Package cluster runs Baton as separate processes on loopback, with every link
// between them through a relay, so that a test can kill, pause or cut off any one.
package cluster

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// The two programs that are no service of Baton's.
const (
	NATS     = "nats"
	Temporal = "temporal"
)

// Domain is the SIP domain of every cluster.
const Domain = "baton.test"

// Options say what a cluster is made of.
type Options struct {
	// Replicas gives the number of each program. NATS has 1 or 3, and Temporal 0 or 1.
	Replicas map[string]int
	// Storage holds further keys of the configuration's nats section, such as "log: {max_age: 2s}".
	Storage string
	// Logs is the folder for each process's output. By default it is a temporary one.
	Logs string
}

// Full is the cluster that the documentation describes.
func Full() map[string]int {
	return map[string]int{NATS: 3, Temporal: 1, service.Edge: 2, service.Dialogs: 2, service.Transfers: 2, service.Notifier: 2, service.API: 2}
}

// Cluster is a set of processes, which end with their test.
type Cluster struct {
	// Conn and JS are the test's own, and pass through no relay.
	Conn *nats.Conn
	JS   jetstream.JetStream
	// Nowhere is an address of the cluster's own that refuses connections and reads no datagram.
	Nowhere string

	t          testing.TB
	dir, logs  string
	nodes      []*Node
	advertised string

	mu    sync.Mutex
	ports []*port
}

// The journal and the claim are given longer than by default. A machine that runs several
// clusters would otherwise spool all the time, and relay REFERs that are meant for workflows.
const configuration = `
domains: [` + Domain + `]
secret: the-same-on-every-edge-of-this-test
nats: {replicas: %d, %s}
journal: {stall: 500ms}
transfers: {claim: 3s, starting: 32}
`

// Start returns a cluster in which everything is ready.
func Start(t testing.TB, o Options) *Cluster {
	t.Helper()
	c := New(t, o)
	for _, n := range c.nodes {
		n.Start()
	}
	c.AwaitReady()
	return c
}

// New returns a cluster in which nothing runs yet.
func New(t testing.TB, o Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, dir: t.TempDir()}
	nowhere, err := openPort()
	c.check(err)
	t.Cleanup(nowhere.close)
	c.Nowhere = nowhere.LocalAddr().String()
	// The edges share an address, as behind a load balancer. Phones are told where to send instead.
	shared, err := openPort()
	c.check(err)
	t.Cleanup(shared.close)
	c.advertised = shared.LocalAddr().String()
	c.logs = cmp.Or(o.Logs, c.dir)
	c.check(os.MkdirAll(c.logs, 0o755))
	c.check(os.WriteFile(filepath.Join(c.dir, "baton.yaml"), fmt.Appendf(nil, configuration, o.Replicas[NATS], o.Storage), 0o600))
	for _, program := range []string{NATS, Temporal, service.Dialogs, service.Edge, service.Transfers, service.Notifier, service.API} {
		for i := range o.Replicas[program] {
			name := fmt.Sprint(program, "-", i+1)
			c.nodes = append(c.nodes, &Node{
				Program: program, Name: name, Address: stack.FreeAddress(t), Data: filepath.Join(c.dir, name),
				http: stack.FreeAddress(t), cluster: c,
			})
		}
	}
	var urls []string
	for _, n := range c.nodes {
		switch n.Program {
		case NATS:
			c.wireNATS(n)
			urls = append(urls, "nats://"+n.Address)
		case Temporal:
			n.args = []string{"--temporal", n.Address, "--temporal-ui", n.http, "--data", n.Data, "--log-level", "error"}
		default:
			c.wireService(n)
		}
	}
	c.Conn, err = nats.Connect(strings.Join(urls, ","),
		nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond), nats.ReconnectBufSize(-1))
	c.check(err)
	c.JS, err = jetstream.New(c.Conn)
	c.check(err)

	ctx, cancel := context.WithCancel(context.Background())
	var probes sync.WaitGroup
	for _, edge := range c.Nodes(service.Edge) {
		probes.Go(func() { edge.probe(ctx) })
	}
	t.Cleanup(func() {
		cancel()
		probes.Wait()
		c.Conn.Close()
		for _, n := range c.nodes {
			if n.Kill(); t.Failed() && o.Logs == "" {
				output := n.Output()
				t.Logf("output of %s:\n%s", n.Name, output[max(len(output)-3000, 0):])
			}
		}
		for _, p := range c.ports {
			p.close()
		}
	})
	return c
}

// link returns the address by which from reaches target, a port of to.
func (c *Cluster) link(from, to *Node, target string) string {
	relay := stack.NewRelay(c.t, target)
	from.links, to.links = append(from.links, relay), append(to.links, relay)
	return relay.Address
}

// wireNATS uses the node's HTTP port for routes. It advertises an address that leads nowhere, so that no route gets round a relay.
func (c *Cluster) wireNATS(n *Node) {
	text := fmt.Sprintf("server_name: %s\nlisten: %q\njetstream { store_dir: %q, max_file_store: 1TB }\n", n.Name, n.Address, n.Data)
	var routes []string
	for _, other := range c.Nodes(NATS) {
		if other != n {
			routes = append(routes, `"nats://`+c.link(n, other, other.http)+`"`)
		}
	}
	if len(routes) > 0 {
		text += fmt.Sprintf("cluster { name: baton, listen: %q, advertise: %q, no_advertise: true, pool_size: -1, routes: [%s] }\n",
			n.http, c.Nowhere, strings.Join(routes, ", "))
	}
	n.args = []string{"-c", n.Data + ".conf"}
	c.check(os.WriteFile(n.args[1], []byte(text), 0o600))
}

func (c *Cluster) wireService(n *Node) {
	var urls []string
	for _, server := range c.Nodes(NATS) {
		urls = append(urls, "nats://"+c.link(n, server, server.Address))
	}
	n.args = []string{
		"--config", filepath.Join(c.dir, "baton.yaml"), "--name", n.Name, "--data", n.Data, "--http", n.http, "--nats", strings.Join(urls, ","),
	}
	switch n.Program {
	case service.Edge:
		n.args = append(n.args, "--sip", n.Address, "--advertise", c.advertised)
	case service.Transfers:
		temporal := c.Nodes(Temporal)[0]
		n.args = append(n.args, "--temporal", c.link(n, temporal, temporal.Address))
	}
}

// Nodes returns the replicas of a program.
func (c *Cluster) Nodes(program string) []*Node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *Node) bool { return n.Program != program })
}

// AwaitReady waits until every service is ready, and every copy of the log is current.
func (c *Cluster) AwaitReady() {
	c.t.Helper()
	for _, n := range c.nodes {
		n.AwaitReady()
	}
	c.Leader()
}

// Leader returns the NATS server that leads the log, once the others follow it.
func (c *Cluster) Leader() (leader *Node) {
	c.t.Helper()
	Eventually(c.t, "a leader of the log", func(ctx context.Context) error {
		stream, err := c.JS.Stream(ctx, schemas.StreamSIP)
		if err != nil {
			return err
		}
		servers, info := c.Nodes(NATS), stream.CachedInfo().Cluster
		if leader = servers[0]; len(servers) == 1 {
			return nil
		}
		i := slices.IndexFunc(servers, func(n *Node) bool { return info != nil && n.Name == info.Leader })
		if i < 0 || slices.ContainsFunc(info.Replicas, func(r *jetstream.PeerInfo) bool { return !r.Current }) {
			return fmt.Errorf("the log's servers are not in step: %+v", info)
		}
		leader = servers[i]
		return nil
	})
	return leader
}

// Eventually calls try until it succeeds, and fails the test if that takes too long.
func Eventually(t testing.TB, what string, try func(context.Context) error) {
	t.Helper()
	if err := Retry(context.Background(), try); err != nil {
		t.Fatalf("waiting for %s: %v", what, err)
	}
}

// Retry calls try until it succeeds, and returns its last error if that takes too long.
func Retry(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, stack.Patience)
	defer cancel()
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		once, cancel := context.WithTimeout(ctx, 5*time.Second)
		err := try(once)
		if cancel(); err == nil || !bus.Sleep(ctx, pause) {
			return err
		}
	}
}

func (c *Cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// client keeps no connections, so that a request never goes to a process that has been replaced.
var client = &http.Client{Timeout: 12 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
