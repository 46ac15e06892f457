package main

import (
	"fmt"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/service"
)

type checkCommand struct {
	File      string `arg:"" env:"BATON_CONFIG" help:"Configuration file (YAML)."`
	Advertise string `env:"BATON_ADVERTISE" placeholder:"HOST" help:"Check as if Baton were started with this --advertise."`
	Insecure  bool   `env:"BATON_INSECURE" help:"Check as if Baton were started with --insecure."`
}

func (c *checkCommand) Run() error {
	flags := service.Flags{Config: c.File, Advertise: c.Advertise, Insecure: c.Insecure}
	settings, err := flags.Source(service.Edge, service.API).Load()
	if err != nil {
		return err
	}
	_, err = fmt.Printf("%s is valid (%s)\n", c.File, summary(settings))
	return err
}

func summary(c *config.Config) string {
	return fmt.Sprintf("listeners: %d, users: %d, trunks: %d, routes: %d, webhooks: %d, tokens: %d",
		len(c.Listeners), len(c.Users), len(c.Trunks), len(c.Routes), len(c.Webhooks), len(c.HTTP.Tokens))
}
