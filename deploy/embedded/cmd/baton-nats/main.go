// Command baton-nats is the NATS server that Baton is built with, for tests and
// the Compose cluster. It takes nats-server's own flags and configuration file.
package main

import (
	"flag"
	"fmt"
	"os"

	"github.com/nats-io/nats-server/v2/server"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "baton-nats:", err)
		os.Exit(1)
	}
}

func run() error {
	flags := flag.NewFlagSet("baton-nats", flag.ExitOnError)
	help := func() {
		flags.PrintDefaults()
		os.Exit(0)
	}
	options, err := server.ConfigureOptions(flags, os.Args[1:], server.PrintServerAndExit, help, server.PrintTLSHelpAndDie)
	if err != nil || options.CheckConfig {
		return err
	}
	// The monitoring port shows the command line.
	server.RedactArgs(os.Args)
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	return nil
}
