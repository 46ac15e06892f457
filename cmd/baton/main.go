// Command baton is Baton's command line.
package main

import (
	"fmt"

	"github.com/alecthomas/kong"

	"github.com/baton-sip/baton/cmd/baton/internal/client"
	"github.com/baton-sip/baton/internal/service"
)

// commands has one field per command. Each has a Run method, which may take a context.Context.
type commands struct {
	Up      upCommand      `cmd:"" help:"Run every service, with NATS, Temporal and its UI, in one process."`
	Demo    demoCommand    `cmd:"" help:"Play transfers between scripted phones, and print their ladders."`
	Replay  replayCommand  `cmd:"" help:"Rebuild call state from the log, and compare it with the running service."`
	Check   checkCommand   `cmd:"" help:"Check a configuration file."`
	Hash    hashCommand    `cmd:"" help:"Print a users entry for a password read from standard input."`
	Token   tokenCommand   `cmd:"" help:"Print a new API token and its http.tokens entry."`
	Version versionCommand `cmd:"" help:"Print the version."`

	client.Commands

	VersionFlag kong.VersionFlag `name:"version" help:"Print the version."`
}

func main() {
	service.Execute("baton", "Call transfer and call control for SIP phones.", &commands{})
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Println("baton", service.Version())
	return err
}
