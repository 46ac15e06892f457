package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/pki"
)

// Server is what a scenario runs against.
type Server struct {
	// SIP is the host:port for UDP and TCP, unless the configuration has listeners. HTTP is the API's base URL.
	SIP, HTTP string
	// Hook carries out a step such as "stop temporal".
	Hook func(verb, name string) error
}

// Options say where and how to run a scenario.
type Options struct {
	// Start gives a ready server that has this YAML configuration, which may be empty.
	Start func(config string) (Server, error)
	// Timeout bounds each step, and is 20 seconds by default.
	Timeout time.Duration
	// Out gets the text of "say" steps and, after a run that passed, the ladder.
	Out io.Writer
}

// settle is how long the phones listen after the last step, for what should not come.
const settle = 300 * time.Millisecond

var uniqueCount atomic.Uint64

type runner struct {
	ctx      context.Context
	scenario *Scenario
	server   Server
	out      io.Writer
	timeout  time.Duration
	client   *http.Client
	token    string

	vars    map[string]string
	actors  map[string]*actor
	phones  []*scripted.Phone
	arrived chan struct{}

	background []*pendingCall
	workers    sync.WaitGroup
	dir        string
	pki        *pki.Authority
}

// Run plays the scenario. An error has the file and line, what was wanted, and the ladder so far.
func (s *Scenario) Run(ctx context.Context, o Options) error {
	ctx, cancel := context.WithCancel(ctx)
	r := &runner{
		ctx: ctx, scenario: s, out: cmp.Or(o.Out, io.Discard), timeout: cmp.Or(o.Timeout, 20*time.Second),
		client: &http.Client{Transport: &http.Transport{}},
		vars:   map[string]string{}, actors: map[string]*actor{}, arrived: make(chan struct{}, 1),
	}
	defer r.close(cancel)
	if err := r.play(o.Start); err != nil {
		return fmt.Errorf("%w\n\n%s", err, scripted.Ladder("baton", true, r.phones...))
	}
	_, err := io.WriteString(r.out, scripted.Ladder("baton", false, r.phones...))
	return err
}

func (r *runner) close(cancel func()) {
	cancel()
	r.workers.Wait()
	r.client.CloseIdleConnections()
	for _, p := range r.phones {
		p.Close()
	}
	if r.dir != "" {
		_ = os.RemoveAll(r.dir) // only throw-away keys
	}
}

func (st statement) failed(err error) error {
	return fmt.Errorf("%s: %s\n%w", st.position, st.text, err)
}

func (r *runner) play(start func(config string) (Server, error)) error {
	s := r.scenario
	for _, spec := range s.phones {
		if err := r.open(spec); err != nil {
			return spec.failed(err)
		}
	}
	if err := r.start(start); err != nil {
		return fmt.Errorf("%s: %w", cmp.Or(s.config.position, s.Name), err)
	}
	for _, spec := range s.phones {
		if err := r.connect(spec); err != nil {
			return spec.failed(err)
		}
	}
	for _, step := range s.steps {
		if err := cmp.Or(step.run(r), r.faults()); err != nil {
			return step.failed(err)
		}
	}
	if err := r.finish(); err != nil {
		return fmt.Errorf("%s: after the last step\n%w", s.steps[len(s.steps)-1].position, err)
	}
	return nil
}

func (r *runner) start(start func(config string) (Server, error)) error {
	config, err := r.config()
	if err != nil {
		return err
	}
	if r.server, err = start(config); err != nil {
		return err
	}
	r.vars["sip"], r.vars["http"] = r.server.SIP, r.server.HTTP
	if port := r.vars["port.sip"]; port != "" {
		r.vars["sip"] = "127.0.0.1:" + port
	}
	r.vars["domain"] = cmp.Or(r.vars["domain"], r.vars["sip"])
	return nil
}

func (r *runner) finish() error {
	if err := r.await(); err != nil {
		return err
	}
	acknowledged := func() error {
		for _, p := range r.phones {
			if faults := p.Unacknowledged(); len(faults) > 0 {
				return faults[0]
			}
		}
		return nil
	}
	if err := r.wait(r.timeout, acknowledged); err != nil {
		return err
	}
	return cmp.Or(r.quiet(settle, r.scenario.phones...), r.faults())
}

func (r *runner) faults() error {
	var all []error
	for _, p := range r.phones {
		for _, fault := range p.Faults() {
			all = append(all, fault)
		}
	}
	return errors.Join(all...)
}

// wait tries until try returns nil, a phone sees a fault, or the time is up.
func (r *runner) wait(limit time.Duration, try func() error) error {
	deadline := time.Now().Add(limit)
	for {
		late := time.Now().After(deadline)
		err := try()
		if err == nil {
			return nil
		}
		if fault := cmp.Or(r.faults(), r.backgroundFailure(), r.ctx.Err()); fault != nil {
			return fmt.Errorf("%w\nwhile waiting: %w", fault, err)
		}
		if late {
			return fmt.Errorf("after %s: %w", limit, err)
		}
		select {
		case <-r.arrived:
		case <-time.After(40 * time.Millisecond):
		}
	}
}

func (r *runner) poll(try func() error) error { return r.wait(r.timeout, try) }

func (r *runner) sleep(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
}

// quiet lets time pass, and fails if any of the phones has a message that no step has taken.
func (r *runner) quiet(d time.Duration, phones ...phoneSpec) error {
	if err := r.sleep(d); err != nil {
		return err
	}
	for _, spec := range phones {
		if got := r.actors[spec.name].take(func(it *item) bool { return !it.optional }); got != nil {
			return fmt.Errorf("%s did not expect this:\n\n%s", spec.name, got.show())
		}
	}
	return nil
}

func compileControl(words []string, rest string) (func(*runner) error, error) {
	switch verb := words[0]; {
	case verb == "say":
		return func(r *runner) error {
			text, err := r.expand(rest)
			if err == nil {
				_, err = fmt.Fprintln(r.out, text)
			}
			return err
		}, nil
	case verb == "await" && len(words) == 1:
		return (*runner).await, nil
	case verb == "set" && len(words) > 2:
		return func(r *runner) (err error) {
			r.vars[words[1]], err = r.expand(strings.TrimSpace(strings.TrimPrefix(rest, words[1])))
			return err
		}, nil
	case len(words) != 2:
	case verb == "token":
		return func(r *runner) (err error) {
			r.token, err = r.expand(rest)
			return err
		}, nil
	case verb == "quiet" || verb == "sleep" || verb == "timeout":
		d, err := time.ParseDuration(rest)
		return func(r *runner) error {
			switch verb {
			case "quiet":
				return r.quiet(d, r.scenario.phones...)
			case "sleep":
				return r.sleep(d)
			}
			r.timeout = d
			return nil
		}, err
	case verb == "stop" || verb == "start" || verb == "restart":
		return func(r *runner) error {
			if r.server.Hook == nil {
				return errors.New("this server's parts cannot be stopped or started")
			}
			return r.server.Hook(verb, rest)
		}, nil
	}
	return nil, fmt.Errorf("%q is neither a statement nor a declared phone's step", strings.Join(words, " "))
}
