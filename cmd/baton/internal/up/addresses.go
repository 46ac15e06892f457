package up

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/service"
)

const defaultUI = "127.0.0.1:8233"

// addresses are where the embedded servers listen.
type addresses struct{ nats, temporal, ui string }

// claim checks every port before anything is started, so that a busy one costs one line.
func claim(settings *config.Reloader, flags service.Flags) (addresses, error) {
	c := settings.Live.Get()
	listen := addresses{
		nats:     strings.TrimPrefix(c.NATS.URL, "nats://"),
		temporal: c.Temporal.Address,
		ui:       strings.TrimPrefix(cmp.Or(flags.TemporalUI, defaultUI), "http://"),
	}
	if strings.ContainsAny(listen.nats, ",@/") || c.NATS.TLS != (config.TLS{}) || c.NATS.Credentials != "" || c.NATS.Replicas > 1 {
		return listen, errors.New("`baton up` runs its own NATS: one server at host:port, without tls or credentials; for another NATS, run baton-edge and the other services")
	}
	if c.Temporal.APIKey != "" || c.Temporal.TLS != (config.TLS{}) {
		return listen, errors.New("`baton up` runs its own Temporal, without tls or api_key; for another Temporal, run baton-transfers and the other services")
	}
	if err := service.ClaimSIP(settings); err != nil {
		return listen, err
	}
	if err := service.ClaimHTTP(settings); err != nil {
		return listen, err
	}
	taken := map[string]string{settings.Live.Get().HTTP.Address: "--http"}
	for _, l := range settings.Live.Get().Listeners {
		if l.Network() == "tcp" {
			taken[l.Address] = "SIP"
		}
	}
	for _, server := range []struct {
		name, flag string
		address    *string
	}{
		{"NATS", "--nats", &listen.nats},
		{"Temporal", "--temporal", &listen.temporal},
		{"the Temporal UI", "--temporal-ui", &listen.ui},
	} {
		if !c.Insecure && !config.IsLoopback(*server.address) {
			return listen, fmt.Errorf("%s: %s is not a loopback host:port, and %s would be open there without TLS; give --insecure to allow that",
				server.flag, *server.address, server.name)
		}
		address, err := ports.Claim(*server.address, "tcp")
		if other := taken[address]; err == nil && other != "" {
			err = fmt.Errorf("%s is also given for %s", address, other)
		}
		if err != nil {
			return listen, fmt.Errorf("cannot listen for %s: %w; choose another address with %s", server.name, err, server.flag)
		}
		*server.address, taken[address] = address, server.flag
	}
	return listen, nil
}
