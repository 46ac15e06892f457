//go:build deploy

package deploy

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
)

func TestTheComposeClusterCarriesTransfers(t *testing.T) {
	c := composeUp(t)
	c.checkReplicated(t)
	web := &http.Client{Timeout: patience}
	phone := func(t *testing.T, name, edge string) *auto.Phone {
		return startPhone(t, scripted.Config{Name: name, Server: c.published[edge], Domain: "127.0.0.1"})
	}

	t.Run("across both edges", func(t *testing.T) {
		bob, alice, carol := phone(t, "bob", "SIP_PORT_1"), phone(t, "alice", "SIP_PORT_2"), phone(t, "carol", "SIP_PORT_2")
		transfer(t, client{http: web, base: "http://" + c.published["HTTP_PORT_1"]}, connect(t, bob, alice), bob, carol)
	})

	t.Run("after the call's edge is killed", func(t *testing.T) {
		bob, alice, carol := phone(t, "bob2", "SIP_PORT_1"), phone(t, "alice2", "SIP_PORT_2"), phone(t, "carol2", "SIP_PORT_2")
		call := connect(t, bob, alice)
		eventually(t, func() error {
			if unacknowledged := alice.Unacknowledged(); len(unacknowledged) > 0 {
				return unacknowledged[0]
			}
			return nil
		})
		c.compose(t, "kill", "edge-1")
		// As a phone does that has a second proxy.
		bob.Point(c.published["SIP_PORT_2"], "")
		check(t, bob.Register(limited(t)))
		transfer(t, client{http: web, base: "http://" + c.published["HTTP_PORT_2"]}, call, bob, carol)
	})
}

// cluster is the Compose project, on free ports.
type cluster struct {
	command
	program []string
	// published holds the address that each port variable stands for.
	published map[string]string
}

func (c *cluster) compose(t *testing.T, args ...string) string {
	t.Helper()
	return c.run(t, slices.Concat(c.program, args)...)
}

func composeUp(t *testing.T) *cluster {
	c := &cluster{
		command: command{
			dir: root + "/deploy/compose", timeout: 3 * patience,
			env: []string{"BATON_TAG=" + imageTag(t), "COMPOSE_PROJECT_NAME=" + unique(), "COMPOSE_HTTP_TIMEOUT=180"},
		},
		program: []string{"docker", "compose"}, published: map[string]string{},
	}
	if _, err := c.try("docker", "compose", "version"); err != nil {
		c.program = []string{"docker-compose"}
	}
	for _, variable := range []string{"SIP_PORT_1", "SIP_PORT_2", "HTTP_PORT_1", "HTTP_PORT_2", "NATS_PORT", "TEMPORAL_UI_PORT"} {
		address, err := ports.Claim(ports.AnyLoopback, "udp", "tcp")
		check(t, err)
		c.published[variable] = address
		c.env = append(c.env, variable+"="+strings.TrimPrefix(address, "127.0.0.1:"))
	}
	t.Cleanup(func() {
		if t.Failed() {
			logContainers(t, strings.Fields(c.compose(t, "ps", "--all", "--quiet")))
		}
		c.compose(t, "down", "--volumes", "--timeout", "0")
	})
	c.compose(t, "up", "--detach")

	const describe = "{{.Config.Image}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
	containers := docker(t, append([]string{"inspect", "--format", describe}, strings.Fields(c.compose(t, "ps", "--quiet"))...)...)
	for _, service := range services {
		ready := 0
		for line := range strings.SplitSeq(containers, "\n") {
			if image, ip, _ := strings.Cut(line, " "); strings.HasPrefix(image, "baton-"+service+":") {
				replica := client{http: &http.Client{Timeout: patience}, base: "http://" + ip + ":8080"}
				eventually(t, func() error { return replica.get("/readyz", nil) })
				ready++
			}
		}
		if ready != 2 {
			t.Fatalf("%s has %d replicas", service, ready)
		}
	}
	return c
}

func (c *cluster) checkReplicated(t *testing.T) {
	nc, err := nats.Connect(c.published["NATS_PORT"], nats.Timeout(patience))
	check(t, err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	check(t, err)
	var names []string
	streams := js.ListStreams(limited(t))
	for stream := range streams.Info() {
		if names = append(names, stream.Config.Name); stream.Config.Replicas != 3 {
			t.Errorf("%s has %d copies", stream.Config.Name, stream.Config.Replicas)
		}
	}
	check(t, streams.Err())
	if !slices.Contains(names, schemas.StreamSIP) || !slices.Contains(names, schemas.StreamEvents) {
		t.Errorf("the streams are %q", names)
	}
}
