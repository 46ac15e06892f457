package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/dialogs"
)

type replayCommand struct {
	NATS   string `env:"BATON_NATS" name:"nats" placeholder:"ADDRESS" help:"NATS, as host:port or a URL (127.0.0.1:4222)."`
	Config string `env:"BATON_CONFIG" placeholder:"FILE" help:"Configuration file (YAML), for the address and credentials of NATS."`
	JSON   bool   `name:"json" help:"Print every call and transfer as a line of JSON, and the summary to standard error."`
	Verify bool   `help:"Compare the result with the running service's state and events, and exit with 1 if they differ."`
}

func (*replayCommand) Help() string {
	return `It only reads, and can run beside a busy system.

Examples:

  baton replay --verify
  baton replay --json | jq 'select(.call.end.reason == "timeout")'`
}

func (c *replayCommand) Run(ctx context.Context) error {
	settings, err := service.Flags{Config: c.Config, NATS: c.NATS}.Source().Load()
	if err != nil {
		return err
	}
	nc, err := service.ConnectNATS(settings.NATS, "baton replay", slog.New(slog.DiscardHandler), nats.RetryOnFailedConnect(false))
	if err != nil {
		return fmt.Errorf("%w: is Baton running, and is --nats right?", err)
	}
	defer nc.Close()

	// A replay makes much garbage and keeps little, so it trades some memory for speed.
	service.CollectAt(200)
	began, records, report := time.Now(), bufio.NewWriter(os.Stdout), os.Stdout
	options := dialogs.ReplayOptions{Verify: c.Verify, Progress: replayProgress(os.Stderr)}
	if c.JSON {
		encoder := json.NewEncoder(records)
		options.Record, report = func(r dialogs.Record) error { return encoder.Encode(r) }, os.Stderr
	}
	summary, err := dialogs.Replay(ctx, nc, options)
	switch err = errors.Join(err, records.Flush()); {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return fmt.Errorf("%w: Baton has never run against this NATS", err)
	case errors.Is(err, nats.ErrNoResponders):
		return fmt.Errorf("%w: start the dialogs service, or leave out --verify", err)
	case err != nil:
		return err
	}
	if _, err := io.WriteString(report, describeReplay(summary, c.Verify, time.Since(began))); err != nil {
		return err
	}
	if n := len(summary.Differences); n > 0 {
		return fmt.Errorf("the replay and the running service differ in %d places", n)
	}
	return nil
}

// replayProgress writes a line every second, so a short replay shows none.
func replayProgress(to io.Writer) func(done, total uint64) {
	shown := time.Now()
	return func(done, total uint64) {
		if time.Since(shown) >= time.Second && done < total {
			shown = time.Now()
			_, _ = fmt.Fprintf(to, "%3d%%  %d of %d entries\n", 100*done/total, done, total) // progress is a courtesy
		}
	}
}

func describeReplay(s dialogs.Summary, verified bool, took time.Duration) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Entries    %d in %v (%d repeated, %d unreadable)\n", s.Entries, took.Round(time.Millisecond), s.Duplicates, s.Unreadable)
	fmt.Fprintf(&b, "Calls      %d (%d live)\n", s.Calls, s.LiveCalls)
	fmt.Fprintf(&b, "Transfers  %d (%d running)\n", s.Transfers, s.RunningTransfers)
	fmt.Fprintf(&b, "Events     %d\n", s.Events)
	if s.Truncated {
		b.WriteString("Retention has removed the start of the log, so calls that began before it are left out.\n")
	}
	if verified {
		fmt.Fprintf(&b, "Compared   %d calls, transfers and actions (%d more are partly beyond retention): %d differences\n",
			s.Verified, s.Unverified, len(s.Differences))
	}
	const shown = 50
	for _, difference := range s.Differences[:min(len(s.Differences), shown)] {
		b.WriteString("  " + difference + "\n")
	}
	return b.String()
}
