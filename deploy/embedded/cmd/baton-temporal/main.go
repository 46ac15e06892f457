// Command baton-temporal is the Temporal server and web UI of `baton up` on
// their own, for tests and the Compose cluster. Neither asks for credentials.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/baton-sip/baton/deploy/embedded/temporalserver"
	"github.com/baton-sip/baton/deploy/embedded/temporalui"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/service"
)

type command struct {
	Temporal   string     `default:"127.0.0.1:7233" placeholder:"HOST:PORT" help:"Where the server listens."`
	TemporalUI string     `name:"temporal-ui" default:"127.0.0.1:8233" placeholder:"HOST:PORT" help:"Where the web UI listens."`
	Data       string     `default:"baton-data" placeholder:"DIR" help:"Folder for the database."`
	Insecure   bool       `help:"Allow addresses off loopback."`
	LogLevel   slog.Level `default:"info" help:"debug, info, warn or error."`
	Ephemeral  bool       `help:"Keep the database in a temporary folder, and stop when standard input closes."`

	Version kong.VersionFlag `env:"-" help:"Print the version."`
}

func main() {
	service.Execute("baton-temporal", "A Temporal server on SQLite, with its web UI.", &command{}, kong.DefaultEnvars("BATON"))
}

func (c *command) Run(ctx context.Context) error {
	for _, address := range []string{c.Temporal, c.TemporalUI} {
		if !c.Insecure && !config.IsLoopback(address) {
			return fmt.Errorf("%s is off loopback and would ask for no credentials: give --insecure to allow that", address)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if c.Ephemeral {
		var err error
		if c.Data, err = os.MkdirTemp("", "baton-temporal-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(c.Data) }()
		// Logging to a parent that has gone must not prevent the clean-up.
		signal.Ignore(syscall.SIGPIPE)
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin)
			cancel()
		}()
	}
	dir, unlock, err := service.LockDir(c.Data, "temporal")
	if err != nil {
		return err
	}
	defer unlock()

	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: c.LogLevel}))
	server, err := temporalserver.Start(ctx, temporalserver.Options{Address: c.Temporal, Dir: dir, Log: log})
	if err != nil {
		return err
	}
	defer server.Stop()
	ui, err := temporalui.Start(ctx, temporalui.Options{Address: c.TemporalUI, Temporal: server.Address})
	if err != nil {
		return err
	}
	defer ui.Stop()
	fmt.Printf("Temporal is ready at %s, and its UI at %s\n", server.Address, ui.URL())
	<-ctx.Done()
	return nil
}
