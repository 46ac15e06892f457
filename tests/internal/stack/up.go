package stack

import (
	"testing"

	"github.com/baton-sip/baton/internal/ports"
)

// Up is a running `baton up`.
type Up struct {
	*Process
	// SIP and Temporal are host:port, and the others URLs.
	SIP, HTTP, NATSURL, Temporal, TemporalUI string
}

// StartUp runs `baton up` on the data folder and free ports, and waits until it
// is ready. The arguments come last, so they can fix an address for a restart.
func StartUp(t testing.TB, data string, args ...string) *Up {
	t.Helper()
	command := Command{Program: "baton", Args: append([]string{"up", "--data", data}, args...)}
	for _, flag := range []string{"SIP", "HTTP", "NATS", "TEMPORAL", "TEMPORAL_UI"} {
		command.Env = append(command.Env, "BATON_"+flag+"="+ports.AnyLoopback)
	}
	p := command.Start(t)
	p.Await(`Ctrl-C`)
	printed := func(label string) string { return p.Await(`(?m)^  ` + label + `  +(\S+)`)[1] }
	return &Up{
		Process: p, SIP: printed("SIP"), HTTP: printed("Console and API"), NATSURL: printed("NATS"),
		Temporal: printed("Temporal"), TemporalUI: printed("Temporal UI"),
	}
}
