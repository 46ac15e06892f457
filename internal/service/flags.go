package service

import (
	"cmp"
	"os"
	"slices"

	"github.com/baton-sip/baton/internal/config"
)

// Flags are the options of `baton up` and of each service's own program. Most
// have no default here, since one that is given overrides the file.
type Flags struct {
	Config     string `env:"BATON_CONFIG" placeholder:"FILE" help:"Configuration file (YAML)."`
	Data       string `env:"BATON_DATA" default:"baton-data" placeholder:"DIR" help:"Folder for state on disk (baton-data)."`
	Name       string `env:"BATON_NAME" placeholder:"NAME" help:"Name of this replica, the same after a restart (the host name)."`
	SIP        string `env:"BATON_SIP" name:"sip" placeholder:"IP:PORT" help:"SIP over UDP and TCP, unless the file lists listeners (127.0.0.1:5060)."`
	Advertise  string `env:"BATON_ADVERTISE" placeholder:"HOST[:PORT]" help:"Where peers reach --sip, if not at that address."`
	HTTP       string `env:"BATON_HTTP" name:"http" placeholder:"HOST:PORT" help:"${http_help=API, console, health and metrics (127.0.0.1:8080).}"`
	NATS       string `env:"BATON_NATS" name:"nats" placeholder:"ADDRESS" help:"NATS, as host:port or a URL (127.0.0.1:4222)."`
	Temporal   string `env:"BATON_TEMPORAL" placeholder:"HOST:PORT" help:"Temporal (127.0.0.1:7233)."`
	TemporalUI string `env:"BATON_TEMPORAL_UI" name:"temporal-ui" placeholder:"ADDRESS" help:"${ui_help=Temporal web UI (127.0.0.1:8233).}"`
	Insecure   bool   `env:"BATON_INSECURE" help:"Allow listeners off loopback without credentials or TLS."`
	LogLevel   string `env:"BATON_LOG_LEVEL" placeholder:"LEVEL" help:"debug, info, warn or error (info)."`
	Pprof      string `env:"BATON_PPROF" placeholder:"HOST:PORT" help:"Serve Go profiles at /debug/pprof/ on this address."`
}

// Source returns the file with the flags laid over it, for a process that runs
// the named services. TemporalUI is left to the caller: it is a listener or a link.
func (f Flags) Source(services ...string) config.Source {
	source := config.Source{
		Path: f.Config, SIP: f.SIP, Advertise: f.Advertise,
		ServesSIP: slices.Contains(services, Edge), ServesAPI: slices.Contains(services, API),
	}
	host, _ := os.Hostname()
	source.Override = func(c *config.Config) {
		c.Name = cmp.Or(f.Name, host, "baton")
		c.Insecure = f.Insecure
		if source.ServesAPI {
			c.HTTP.Address = cmp.Or(f.HTTP, c.HTTP.Address)
		}
		c.NATS.URL = cmp.Or(f.NATS, c.NATS.URL)
		c.Temporal.Address = cmp.Or(f.Temporal, c.Temporal.Address)
		c.Telemetry.LogLevel = cmp.Or(f.LogLevel, c.Telemetry.LogLevel)
	}
	return source
}
