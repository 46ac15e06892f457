// Package demo plays transfers between scripted phones, over real SIP, against a Baton of its own.
package demo

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/baton-sip/baton/cmd/baton/internal/up"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/internal/ports"
	"github.com/baton-sip/baton/internal/scripted/scenario"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
)

//go:embed flows
var flows embed.FS

// An act is one flow. Its steps check what its moral says.
type act struct{ file, title, story, moral string }

var acts = []act{
	{
		"blind.flow", "A blind transfer",
		"Bob calls alice, whose phone transfers him to carol.",
		"Bob talked to carol, and alice's phone was told so.",
	},
	{
		"fallback.flow", "A consultation, with the forking-proxy fallback",
		"Alice consults carol, who has two phones. Bob cannot reach the one that answered by its\n" +
			"Contact, so Baton refers him again, to carol's address with Accept-Contact.",
		"Bob talked to carol on the phone that was consulted. Her other phone did not ring again.",
	},
	{
		"returned.flow", "A failure that returns the caller",
		"The API transfers bob to carol, who is busy.",
		"Bob was taken off hold, and talked to alice again.",
	},
}

const (
	// calm keeps a slow machine from spooling, during which a REFER would only be relayed.
	calm = "journal: {stall: 5s}\n"
	// settings also give it time to claim a REFER, and make a transfer get stuck soon and stay so for long.
	settings = calm + "transfers: {claim: 10s, stuck: 4s, deadline: 12h}\n"
)

type demo struct {
	system *up.System
	api    api
	// config is the file that the system reads.
	config string
	out    io.Writer
}

// Run plays the demo in a temporary folder, which it removes. With stay it goes on until ctx ends.
func Run(ctx context.Context, stay bool, out, logs io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "baton-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	flags := up.OnFreePorts(dir)
	if stay {
		preferDefaultPorts(&flags)
	}
	flags.Config, flags.LogLevel = filepath.Join(dir, "baton.yaml"), "error"
	if err := os.WriteFile(flags.Config, []byte(settings), 0o600); err != nil {
		return err
	}
	d := &demo{config: flags.Config, out: out}
	d.say("Starting Baton, with NATS and Temporal inside it.\n")
	if d.system, err = up.Start(ctx, flags, logs); err != nil {
		return interrupted(ctx, err)
	}
	defer func() { err = errors.Join(err, d.system.Stop()) }()
	d.api = api(d.system.URL())

	for i, a := range acts {
		d.say("\n%d. %s\n\n%s\n\n", i+1, a.title, a.story)
		if err := d.play(ctx, a); err != nil {
			return interrupted(ctx, err)
		}
	}
	d.say("\nAll %d transfers ended as they should.\n", len(acts))
	if stay {
		return d.stay(ctx)
	}
	d.say("To look around in the console, run: baton demo --stay (or make demo STAY=1)\n")
	return nil
}

func interrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return errors.New("the demo was interrupted")
	}
	return err
}

func preferDefaultPorts(flags *service.Flags) {
	for flag, port := range map[*string]string{
		&flags.SIP: "5060", &flags.HTTP: "8080", &flags.NATS: "4222", &flags.Temporal: "7233", &flags.TemporalUI: "8233",
	} {
		if address, err := ports.Claim("127.0.0.1:"+port, "tcp", "udp"); err == nil {
			*flag = address
		}
	}
}

func (d *demo) say(format string, args ...any) {
	_, _ = fmt.Fprintf(d.out, format, args...) // with nobody reading, there is nobody to tell
}

func (d *demo) sip() string { return d.system.Config().Listeners[0].Address }

// play runs an act, and prints its transfer as Baton recorded it.
func (d *demo) play(ctx context.Context, a act) error {
	variants, err := scenario.Load(flows, "flows/"+a.file)
	if err != nil {
		return err
	}
	server := scenario.Server{SIP: d.sip(), HTTP: d.system.URL()}
	if err := variants[0].Run(ctx, scenario.Options{Start: func(string) (scenario.Server, error) { return server, nil }}); err != nil {
		return err
	}
	var page struct{ Transfers []schemas.Transfer }
	if err := d.api.get(ctx, "/v1/transfers", &page); err != nil {
		return err
	} else if len(page.Transfers) == 0 {
		return errors.New("the API lists no transfer")
	}
	t := page.Transfers[0]
	var l ladder.Ladder
	if err := d.api.get(ctx, "/v1/transfers/"+t.ID+"/ladder", &l); err != nil {
		return err
	}
	d.say("%s\nTransfer %s: %s (%d). %s\n", l.Text(time.Local, false), t.ID, t.State, t.Status, a.moral)
	return nil
}
