// Package stack runs Baton for end-to-end tests: its services and a fresh NATS
// in the test's process, against one Temporal child process per test binary. It
// does not link the Temporal server, so tests that use it can run with -race.
package stack

import (
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"go.yaml.in/yaml/v3"

	"github.com/baton-sip/baton/deploy/embedded/focus"
	"github.com/baton-sip/baton/deploy/embedded/natsserver"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/service"
)

// Patience bounds each wait in this package. It allows for a loaded machine.
const Patience = 90 * time.Second

// Options say how a stack differs from an unconfigured Baton.
type Options struct {
	// Config is the text of the configuration file. The stack sets the addresses of
	// HTTP, NATS and Temporal itself. Listeners may have port 0. With no
	// conference.factory, a focus is started and Stack.Config has its URI.
	Config string
	// Vars are the values of the ${VARIABLES} in Config.
	Vars map[string]string
	// Without names services that are not started. Without transfers, Temporal is not started either.
	Without  []string
	Insecure bool
}

// Stack is a running Baton, which stops when its test ends.
type Stack struct {
	// SIP is the ip:port of the first listener, which by default has both UDP and TCP.
	SIP string
	// HTTP is the API's base URL.
	HTTP string
	// NATSURL and Temporal are for the test's own clients, and work while a link is cut.
	NATSURL, Temporal string
	// TaskQueue is this stack's alone. Workflow ids are shared with the other stacks of the test binary.
	TaskQueue string
	// NATSLink and TemporalLink carry the services' connections.
	NATSLink, TemporalLink *Relay
	// Data is the data folder, with a folder for each service.
	Data string

	t        testing.TB
	file     string
	settings *config.Reloader
	group    *service.Group
	output   *Output
}

// Start returns once every service is ready. Their logs are printed if the test fails.
func Start(t testing.TB, o Options) *Stack {
	t.Helper()
	s := &Stack{t: t, Data: t.TempDir(), TaskQueue: "baton-" + strings.ToLower(rand.Text()), output: newOutput(t, "the services")}
	s.file = filepath.Join(s.Data, "baton.yaml")
	s.check(os.WriteFile(s.file, []byte(o.Config), 0o600))
	var temporalUI string
	if !slices.Contains(o.Without, service.Transfers) {
		s.Temporal, temporalUI = Temporal(t)
	}
	s.startNATS()
	s.NATSLink = NewRelay(t, strings.TrimPrefix(s.NATSURL, "nats://"))
	s.TemporalLink = NewRelay(t, s.Temporal)

	source := service.Flags{
		Config: s.file, Name: "test", Insecure: o.Insecure, SIP: ports.AnyLoopback, HTTP: ports.AnyLoopback,
		NATS: "nats://" + s.NATSLink.Address, Temporal: s.TemporalLink.Address,
	}.Source(service.Edge, service.API)
	source.Lookup = func(name string) (string, bool) {
		value, ok := o.Vars[name]
		return value, ok
	}
	var err error
	s.settings, err = source.Open()
	s.check(err)
	s.check(service.ClaimSIP(s.settings))
	s.check(service.ClaimHTTP(s.settings))
	s.settings.Amend(func(c *config.Config) { c.Temporal.TaskQueue, c.Temporal.UI = s.TaskQueue, temporalUI })
	if !slices.Contains(o.Without, service.Transfers) {
		s.settings.Amend(s.patient(o.Config))
	}
	s.SIP, s.HTTP = s.Config().Listeners[0].Address, service.APIURL(s.Config())

	log := service.NewLogger(s.output, s.settings.Live)
	s.group = service.NewGroup(s.settings.Live, log, s.Data)
	t.Cleanup(s.stop)
	stopFocus, err := focus.Beside(s.settings, log.With("service", "focus"))
	s.check(err)
	t.Cleanup(stopFocus)
	for _, each := range services {
		if !slices.Contains(o.Without, each.Name) {
			s.check(s.group.Start(each))
		}
	}
	s.AwaitReady()
	return s
}

// patient keeps a slow machine from turning a managed REFER into a relayed one, which
// a late claim or a spooling edge would. It leaves alone what the file sets.
func (s *Stack) patient(file string) func(*config.Config) {
	var set struct {
		Transfers struct{ Claim string }
		Journal   struct{ Stall string }
	}
	s.check(yaml.Unmarshal([]byte(file), &set))
	return func(c *config.Config) {
		if set.Transfers.Claim == "" {
			c.Transfers.Claim = 10 * time.Second
		}
		if set.Journal.Stall == "" {
			c.Journal.Stall = 10 * time.Second
		}
	}
}

func (s *Stack) startNATS() {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	server, err := natsserver.Start(ctx, natsserver.Options{
		Address: ports.AnyLoopback, Dir: filepath.Join(s.Data, "nats"),
		Log: slog.New(slog.NewTextHandler(s.output, nil)).With("service", "nats"),
	})
	s.check(err)
	s.t.Cleanup(server.Stop)
	s.NATSURL = server.URL()
}

func (s *Stack) stop() {
	s.NATSLink.Restore()
	s.TemporalLink.Restore()
	select {
	case err := <-s.group.Failed():
		s.t.Errorf("a service failed: %v", err)
	default:
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	if err := s.group.Stop(ctx); err != nil {
		s.t.Errorf("stopping the services: %v", err)
	}
}

// Config returns the configuration that the services see.
func (s *Stack) Config() *config.Config { return s.settings.Live.Get() }

// Reconfigure replaces the configuration file and reloads it.
func (s *Stack) Reconfigure(text string) {
	s.t.Helper()
	s.check(os.WriteFile(s.file, []byte(text), 0o600))
	kept, err := s.settings.Reload()
	s.check(err)
	if len(kept) > 0 {
		s.t.Fatalf("%v cannot change without a restart", kept)
	}
}

// Listener returns the ip:port of the first listener with this transport.
func (s *Stack) Listener(transport string) string {
	s.t.Helper()
	for _, l := range s.Config().Listeners {
		if l.Transport == transport {
			return l.Address
		}
	}
	s.t.Fatalf("the stack has no %s listener", transport)
	return ""
}

// NATS returns a connection of the test's own.
func (s *Stack) NATS() *nats.Conn {
	s.t.Helper()
	nc, err := nats.Connect(s.NATSURL, nats.Timeout(Patience))
	s.check(err)
	s.t.Cleanup(nc.Close)
	return nc
}

// StopService stops a service cleanly, and waits until it has.
func (s *Stack) StopService(name string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	s.check(s.group.Stop(ctx, s.service(name).Name))
}

// StartService starts a service on the same folder and ports as before. AwaitReady waits for it.
func (s *Stack) StartService(name string) {
	s.t.Helper()
	s.check(s.group.Start(s.service(name)))
}

// AwaitReady waits until every service that has been started is running and ready.
func (s *Stack) AwaitReady() {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	s.check(s.group.AwaitReady(ctx))
}

// Logs returns what the services have logged so far.
func (s *Stack) Logs() string { return s.output.String() }

func (s *Stack) service(name string) service.Service {
	s.t.Helper()
	i := slices.IndexFunc(services, func(each service.Service) bool { return each.Name == name })
	if i < 0 {
		s.t.Fatalf("no service is named %q", name)
	}
	return services[i]
}

func (s *Stack) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// FreeAddress returns a loopback ip:port that is free for both UDP and TCP.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := ports.Claim(ports.AnyLoopback, "udp", "tcp")
	if err != nil {
		t.Fatal(err)
	}
	return address
}
