package client

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/schemas"
)

// exitOtherEnding is the exit code when a transfer that was waited for ends otherwise than asked.
const exitOtherEnding = 3

// Waiting holds the flags of a command that can wait for a transfer's result.
type Waiting struct {
	Acting
	Wait    bool          `help:"Wait for the result, and exit with 3 if it is not the one asked for."`
	Timeout time.Duration `default:"10m" help:"How long to wait. The transfer goes on afterwards."`
}

// report prints a transfer, with --wait once it has ended or has reached the state wanted.
func (w *Waiting) report(ctx context.Context, t schemas.Transfer, wanted schemas.TransferState) error {
	if !w.Wait {
		return w.print(t, transferTable(t))
	}
	t, err := w.await(ctx, t, wanted)
	if err != nil {
		return err
	}
	if err := w.print(t, transferTable(t)); err != nil {
		return err
	}
	if t.State != wanted && (wanted != schemas.TransferConsulting || t.State != schemas.TransferSucceeded) {
		return failure{fmt.Errorf("%s", sentence(ladder.TransferSentence(t, nil), time.Now())), exitOtherEnding}
	}
	return nil
}

// await outlasts a restart of any service, since the transfer does.
func (w *Waiting) await(ctx context.Context, t schemas.Transfer, wanted schemas.TransferState) (schemas.Transfer, error) {
	ctx, cancel := context.WithTimeout(ctx, w.Timeout)
	defer cancel()
	var said string
	for t.State != wanted && !t.State.Ended() {
		if t.Waiting != nil && t.Waiting.For != said {
			said = t.Waiting.For
			tell("Waiting for %s", said)
		}
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return t, fmt.Errorf("stopped waiting while transfer %s is still %s: %w", t.ID, t.State, ctx.Err())
		}
		if latest, err := get[schemas.Transfer](ctx, &w.Remote, resource("transfers", t.ID)); err == nil {
			t = latest
		} else if !passing(err) {
			return t, err
		}
	}
	return t, nil
}

func (w *Waiting) steer(ctx context.Context, id, verb string, body any, wanted schemas.TransferState) error {
	t, err := post[schemas.Transfer](ctx, &w.Acting, resource("transfers", id)+"/"+verb, body)
	if err != nil {
		return err
	}
	return w.report(ctx, t, wanted)
}

type transferCommand struct {
	Waiting
	Showing
	ID      string `arg:"" help:"The transferor's leg to start a transfer, or a transfer's id to show it."`
	To      string `arg:"" optional:"" help:"The target's URI."`
	Consult bool   `xor:"kind" help:"Let the transferor speak to the target first. --wait then waits for the consultation."`
	With    string `xor:"kind" placeholder:"LEG" help:"Make an attended transfer with the transferor's leg in another call."`
	Method  string `enum:"auto,refer,splice" default:"auto" help:"One of ${enum}."`
}

func (*transferCommand) Help() string {
	return examples(
		"baton transfer "+exampleLeg+" sip:carol@example.com --wait",
		"baton transfer "+exampleLeg+" sip:carol@example.com --consult",
		"baton transfer "+exampleLeg+" --with "+exampleOtherLeg,
		"baton transfer "+exampleTransfer)
}

func (c *transferCommand) Run(ctx context.Context) error {
	if c.To == "" && c.With == "" {
		return c.existing(ctx)
	}
	if c.Raw || c.Pcap != "" {
		return usage("--raw and --pcap go with a transfer's id, not with starting one")
	}
	req := schemas.TransferRequest{Leg: c.ID, Kind: schemas.Blind, To: c.To, With: c.With, Method: schemas.Method(c.Method)}
	wanted := schemas.TransferSucceeded
	if c.Consult {
		req.Kind, wanted = schemas.Consult, schemas.TransferConsulting
	} else if c.With != "" {
		req.Kind = schemas.Attended
	}
	t, err := post[schemas.Transfer](ctx, &c.Acting, "/v1/transfers", req)
	if err != nil {
		return err
	}
	return c.report(ctx, t, wanted)
}

func (c *transferCommand) existing(ctx context.Context) error {
	if !strings.HasPrefix(c.ID, "t") {
		return usage("give a transfer's id to show it, or a leg and a target to start one")
	}
	if !c.Wait {
		return c.show(ctx, &c.Remote, resource("transfers", c.ID))
	}
	t, err := get[schemas.Transfer](ctx, &c.Remote, resource("transfers", c.ID))
	if err != nil {
		return err
	}
	return c.report(ctx, t, schemas.TransferSucceeded)
}

type completeCommand struct {
	Waiting
	Transfer string `arg:"" help:"The transfer's id."`
	Style    string `enum:"attended,expose,protect" default:"attended" help:"One of ${enum}."`
}

func (*completeCommand) Help() string {
	return examples("baton complete " + exampleTransfer + " --wait")
}

func (c *completeCommand) Run(ctx context.Context) error {
	return c.steer(ctx, c.Transfer, "complete", arguments{Style: c.Style}, schemas.TransferSucceeded)
}

type retryCommand struct {
	Waiting
	Transfer string `arg:"" help:"The transfer's id."`
	To       string `arg:"" optional:"" help:"Another target's URI."`
}

func (*retryCommand) Help() string {
	return examples("baton retry "+exampleTransfer, "baton retry "+exampleTransfer+" sip:dave@example.com --wait")
}

func (c *retryCommand) Run(ctx context.Context) error {
	return c.steer(ctx, c.Transfer, "retry", arguments{To: c.To}, schemas.TransferSucceeded)
}

type cancelCommand struct {
	Waiting
	Transfer string `arg:"" help:"The transfer's id."`
}

func (*cancelCommand) Help() string { return examples("baton cancel " + exampleTransfer + " --wait") }

func (c *cancelCommand) Run(ctx context.Context) error {
	return c.steer(ctx, c.Transfer, "cancel", arguments{}, schemas.TransferCancelled)
}

type swapCommand struct {
	Acting
	Transfer string `arg:"" help:"The transfer's id."`
}

func (*swapCommand) Help() string { return examples("baton swap " + exampleTransfer) }

func (c *swapCommand) Run(ctx context.Context) error {
	return (&Waiting{Acting: c.Acting}).steer(ctx, c.Transfer, "swap", arguments{}, schemas.TransferConsulting)
}
