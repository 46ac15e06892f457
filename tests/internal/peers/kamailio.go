package peers

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
)

//go:embed kamailio.cfg
var kamailioConfig string

// KamailioOptions change the proxy's defaults.
type KamailioOptions struct {
	// Domain is a name that the proxy serves beside its own address.
	Domain string
	// Password, if set, is demanded of every user.
	Password                     string
	RingTimeout, ResponseTimeout time.Duration
	// Config replaces the whole configuration, and listens on UDP alone. Args are added to the command line.
	Config string
	Args   []string
}

// Kamailio is a record-routing, forking proxy and registrar.
type Kamailio struct {
	*process
	// Addr takes UDP and TCP, and is the domain.
	Addr string
}

// StartKamailio returns once the proxy answers.
func StartKamailio(t testing.TB, o KamailioOptions) *Kamailio {
	t.Helper()
	k := &Kamailio{process: newProcess(t, "kamailio")}
	k.Addr, _ = freeAddress(t)
	args := []string{"-DD", "-E", "-m", "2048", "-Y", k.dir, "-f", k.write("kamailio.cfg", cmp.Or(o.Config, kamailioConfig)), "-l", "udp:" + k.Addr}
	if args = append(args, o.Args...); o.Config == "" {
		args = append(args, "-l", "tcp:"+k.Addr)
	}
	if o.Domain != "" {
		args = append(args, "--alias="+o.Domain)
	}
	if o.Password != "" {
		args = append(args, "-A", fmt.Sprintf("PASSWORD=%q", o.Password))
	}
	for name, d := range map[string]time.Duration{"RING_MS": o.RingTimeout, "RESPONSE_MS": o.ResponseTimeout} {
		if d != 0 {
			args = append(args, "-A", fmt.Sprint(name, "=", d.Milliseconds()))
		}
	}
	k.start("kamailio", args...)

	probe, err := scripted.Open(scripted.Config{Name: "probe", Server: k.Addr})
	must(t, err)
	defer probe.Close()
	k.await(func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		tx, err := probe.Start("OPTIONS", "sip:"+k.Addr, scripted.Options{})
		if err == nil {
			_, err = tx.Wait(ctx)
		}
		return err
	})
	return k
}

// Pids returns the ids of all of Kamailio's processes.
func (k *Kamailio) Pids() []int {
	children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", k.pid))
	must(k.t, err)
	pids := []int{k.pid}
	for field := range strings.FieldsSeq(string(children)) {
		pid, err := strconv.Atoi(field)
		must(k.t, err)
		pids = append(pids, pid)
	}
	return pids
}
