package client

import (
	"context"
	"time"

	"github.com/alecthomas/kong"

	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/schemas"
)

// arguments is the body of any verb.
type arguments struct {
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
	With   string `json:"with,omitempty"`
	Digits string `json:"digits,omitempty"`
	Style  string `json:"style,omitempty"`
}

// act posts a verb, and prints the call that results.
func (a *Acting) act(ctx context.Context, path string, body arguments) error {
	call, err := post[schemas.Call](ctx, a, path, body)
	if err != nil {
		return err
	}
	return a.print(call, sentence(ladder.CallSentence(call), time.Now()), legTable(call))
}

type dialCommand struct {
	Acting
	From string `arg:"" help:"The URI of the party to ring first."`
	To   string `arg:"" help:"The URI to connect it to."`
}

func (*dialCommand) Help() string {
	return examples("baton dial sip:alice@example.com sip:bob@example.com")
}

func (c *dialCommand) Run(ctx context.Context) error {
	return c.act(ctx, "/v1/calls", arguments{From: c.From, To: c.To})
}

// OnLeg is the start of every verb on a leg.
type OnLeg struct {
	Acting
	Leg string `arg:"" help:"The leg of the party to act for. 'baton call' lists them."`
}

func (o *OnLeg) do(ctx context.Context, verb string, body arguments) error {
	return o.act(ctx, resource("legs", o.Leg)+"/"+verb, body)
}

// legCommand is each verb that takes no more than a leg. The command's name is the verb.
type legCommand struct{ OnLeg }

func (*legCommand) Help() string {
	return "The verbs answer, clear, hold, retrieve and separate each take a leg, and return once it is done.\n\n" +
		examples("baton hold "+exampleLeg, "baton retrieve "+exampleLeg)
}

func (c *legCommand) Run(ctx context.Context, line *kong.Context) error {
	return c.do(ctx, line.Selected().Name, arguments{})
}

type deflectCommand struct {
	OnLeg
	To string `arg:"" help:"The URI to send the call to."`
}

func (*deflectCommand) Help() string {
	return examples("baton deflect " + exampleLeg + " sip:voicemail@example.com")
}

func (c *deflectCommand) Run(ctx context.Context) error {
	return c.do(ctx, "deflect", arguments{To: c.To})
}

type dtmfCommand struct {
	OnLeg
	Digits string `arg:"" help:"Any of 0-9, A-D, * and #."`
}

func (*dtmfCommand) Help() string { return examples("baton dtmf " + exampleLeg + " '1234#'") }

func (c *dtmfCommand) Run(ctx context.Context) error {
	return c.do(ctx, "dtmf", arguments{Digits: c.Digits})
}

type conferenceCommand struct {
	OnLeg
	With string `arg:"" optional:"" help:"The same party's leg in the other call. A consulting transferor needs none."`
}

func (*conferenceCommand) Help() string {
	return examples("baton conference " + exampleLeg + " " + exampleOtherLeg)
}

func (c *conferenceCommand) Run(ctx context.Context) error {
	return c.do(ctx, "conference", arguments{With: c.With})
}
