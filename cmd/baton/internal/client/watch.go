package client

import (
	"context"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/schemas"
)

// Listing holds the flags of both lists.
type Listing struct {
	Remote
	Party  string `placeholder:"WHO" help:"An address of record, or a user or number alone."`
	Search string `placeholder:"TEXT" help:"Part of an address, a Call-ID or an id."`
	Since  string `placeholder:"WHEN" help:"An RFC 3339 time, a date, or an age such as 15m."`
	Until  string `placeholder:"WHEN" help:"In the same forms."`
	Limit  int    `short:"n" default:"50" help:"The most to list, the newest first."`
}

// list reads pages up to the limit, and prints them.
func list[T any](ctx context.Context, l *Listing, kind string, filter map[string]string, draw func([]T) string) error {
	if l.Limit < 1 {
		return usage("--limit must be at least 1")
	}
	filter["party"], filter["q"], filter["since"], filter["until"] = l.Party, l.Search, l.Since, l.Until
	records := []T{}
	for more := true; more && len(records) < l.Limit; more = filter["next"] != "" {
		filter["limit"] = strconv.Itoa(min(l.Limit-len(records), 500))
		page, err := get[struct {
			Calls, Transfers []T
			Next             string
		}](ctx, &l.Remote, "/v1/"+kind+query(filter))
		if err != nil {
			return err
		}
		records, filter["next"] = append(append(records, page.Calls...), page.Transfers...), page.Next
	}
	err := l.print(map[string][]T{kind: records}, draw(records))
	if filter["next"] != "" {
		tell("There are older %s: raise --limit to see them.", kind)
	} else if len(records) == 0 && !l.JSON {
		tell("No %s found.", kind)
	}
	return err
}

type callsCommand struct {
	Listing
	State  string `help:"One of live, ringing, answered and ended."`
	Reason string `help:"How they ended: hangup, cancelled, rejected, replaced, timeout or error."`
	CallID string `name:"call-id" help:"A whole SIP Call-ID."`
}

func (*callsCommand) Help() string {
	return examples("baton calls --state live", "baton calls --party alice --since 2h --json")
}

func (c *callsCommand) Run(ctx context.Context) error {
	return list(ctx, &c.Listing, "calls", map[string]string{"state": c.State, "reason": c.Reason, "call_id": c.CallID}, callTable)
}

type transfersCommand struct {
	Listing
	Stuck bool   `help:"Only those whose current step has overstayed."`
	State string `help:"One of live, running, consulting, succeeded, failed, cancelled and unknown."`
	Call  string `placeholder:"ID" help:"Only those that touched this call."`
}

func (*transfersCommand) Help() string {
	return examples("baton transfers --stuck", "baton transfers --state failed --since 24h")
}

func (c *transfersCommand) Run(ctx context.Context) error {
	filter := map[string]string{"state": c.State, "call": c.Call}
	if c.Stuck {
		filter["stuck"] = "true"
	}
	return list(ctx, &c.Listing, "transfers", filter, func(all []schemas.Transfer) string { return transferTable(all...) })
}

// Showing holds the flags for looking at one call or transfer.
type Showing struct {
	Raw  bool   `help:"Print each SIP message under its arrow."`
	Pcap string `placeholder:"FILE" help:"Write the messages to a capture file instead, or with - to standard output."`
}

// show prints a call or a transfer with its ladder. As JSON it is the record alone, as the verbs print it.
func (s Showing) show(ctx context.Context, r *Remote, path string) error {
	if s.Pcap != "" {
		return s.save(ctx, r, path)
	}
	l, err := get[ladder.Ladder](ctx, r, path+"/ladder")
	if err != nil {
		return err
	}
	summary, diagram := sentence(l.Summary, l.Now), l.Text(time.Local, s.Raw)
	if t := l.Transfer; t != nil {
		return r.print(t, summary, transferTable(*t), attemptTable(*t), callTable(l.Calls), labelled("Workflow", t.WorkflowURL), diagram)
	}
	for _, c := range l.Calls {
		facts := labelled("Call-ID", c.CallID) + labelled("Transfers", strings.Join(c.Transfers, " "))
		if err := r.print(c, summary, facts, legTable(c), diagram); err != nil {
			return err
		}
	}
	return nil
}

func labelled(label, value string) string {
	if value == "" {
		return ""
	}
	return label + ": " + ladder.Harmless(value) + "\n"
}

func (s Showing) save(ctx context.Context, r *Remote, path string) error {
	file, err := r.fetch(ctx, http.MethodGet, path+"/pcap", nil, nil)
	if err != nil {
		return err
	}
	if s.Pcap == "-" {
		_, err = os.Stdout.Write(file)
		return err
	}
	return os.WriteFile(s.Pcap, file, 0o600)
}

type callCommand struct {
	Remote
	Showing
	ID string `arg:"" help:"The id of a call or of one of its legs, or its SIP Call-ID."`
}

func (*callCommand) Help() string {
	return examples("baton call "+exampleCall, "baton call "+exampleCall+" --pcap call.pcap")
}

func (c *callCommand) Run(ctx context.Context) error {
	id := ident.CallOf(c.ID)
	if _, isID := ident.PartitionOf(c.ID); !isID {
		found, err := get[struct{ Calls []schemas.Call }](ctx, &c.Remote, "/v1/calls"+query(map[string]string{"call_id": c.ID}))
		if err != nil {
			return err
		}
		if id = c.ID; len(found.Calls) > 0 {
			id = found.Calls[0].ID
		}
		if len(found.Calls) > 1 {
			tell("Several calls share this Call-ID. This is the newest: `baton calls --call-id` lists them all.")
		}
	}
	return c.show(ctx, &c.Remote, resource("calls", id))
}

const (
	exampleCall     = "c4f1d09a27be6530c8a91"
	exampleLeg      = exampleCall + "-7b20e5d3"
	exampleOtherLeg = "c9e03b7715ad24f6b80c2-1c44f09a"
	exampleTransfer = "t48c2a6e1f07d93b5a1e6"
)

func examples(lines ...string) string { return "Examples:\n\n    " + strings.Join(lines, "\n    ") }
