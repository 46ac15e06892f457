package service

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/baton-sip/baton/internal/config"
)

// probeAddresses differ, so that all five services can run on one machine as they are.
var probeAddresses = map[string]string{
	Edge:      "127.0.0.1:8081",
	Dialogs:   "127.0.0.1:8082",
	Transfers: "127.0.0.1:8083",
	Notifier:  "127.0.0.1:8084",
}

// headroom is GOGC for the services that hold every live call, and would otherwise take
// twice its size. The edge gets more, since callers wait while it collects.
var headroom = map[string]int{Edge: 75, Dialogs: 50}

// Main is the main function of a program that runs one service.
func Main(name, description string, run Run) {
	help := kong.Vars{"ui_help": "URL of the Temporal web UI, for links."}
	if name != API {
		help["http_help"] = "Health and metrics (" + probeAddresses[name] + ")."
	}
	if percent, ok := headroom[name]; ok {
		CollectAt(percent)
	}
	Execute("baton-"+name, description, &alone{service: Service{name, run}}, help)
}

// alone is the command line of one service.
type alone struct {
	Flags
	Version kong.VersionFlag `help:"Print the version."`
	service Service
}

func (a *alone) Run(ctx context.Context) error {
	settings, err := a.settings()
	if err != nil {
		return err
	}
	log := NewLogger(os.Stderr, settings.Live)
	stopHost, err := Host("baton-"+a.service.Name, a.Flags, settings, log)
	if err != nil {
		return err
	}
	defer stopHost()
	group := NewGroup(settings.Live, log, a.Data)
	if a.service.Name != API {
		stopProbes, err := serve("--http", cmp.Or(a.HTTP, probeAddresses[a.service.Name]), probes(group), log)
		if err != nil {
			return err
		}
		defer stopProbes()
	}
	if err := group.Start(a.service); err != nil {
		return err
	}
	log.Info("started", "service", a.service.Name, "name", settings.Live.Get().Name, "version", Version())
	select {
	case err = <-group.Failed():
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.Background(), StopTimeout)
	defer cancel()
	return errors.Join(err, group.Stop(drain))
}

func (a *alone) settings() (*config.Reloader, error) {
	source := a.Source(a.service.Name)
	override := source.Override
	source.Override = func(c *config.Config) {
		override(c)
		if strings.Contains(a.TemporalUI, "://") {
			c.Temporal.UI = a.TemporalUI
		} else if a.TemporalUI != "" {
			c.Temporal.UI = "http://" + a.TemporalUI
		}
	}
	settings, err := source.Open()
	switch {
	case err != nil:
	case source.ServesSIP:
		err = ClaimSIP(settings)
	case source.ServesAPI:
		err = ClaimHTTP(settings)
	}
	return settings, err
}
