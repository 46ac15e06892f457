package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/schemas"
)

// silence is several of the API's heartbeats.
const silence = 45 * time.Second

var errCut = errors.New("the stream of events was cut off")

type eventsCommand struct {
	Remote
	Follow   bool     `short:"f" help:"Keep printing events as they happen, and resume after a break."`
	From     string   `placeholder:"WHEN" help:"start, an RFC 3339 time, a date, or an age such as 15m. Defaults to now with --follow, to start with --call or --transfer, and otherwise to 1h."`
	Call     string   `placeholder:"ID" help:"Only those of this call and its transfers."`
	Transfer string   `placeholder:"ID" help:"Only those of this transfer."`
	Type     []string `help:"Only these types, or prefixes that end in *."`

	// last is the id to resume after.
	last string
}

func (*eventsCommand) Help() string {
	return examples("baton events --follow --type 'baton.transfer.*'", "baton events --type baton.call.ended.v1 --from 24h --json")
}

func (c *eventsCommand) Run(ctx context.Context) error {
	if !c.Follow && (c.Call != "" || c.Transfer != "") {
		c.From = cmp.Or(c.From, "start")
	} else if !c.Follow {
		c.From = cmp.Or(c.From, "1h")
	}
	// Only a stream that has once been open is worth opening again.
	for everOpen := false; ; {
		opened, err := c.stream(ctx)
		everOpen = everOpen || opened
		switch {
		case c.Follow && ctx.Err() != nil:
			return nil
		case !c.Follow, !everOpen, !passing(err), opened && !errors.Is(err, errCut):
			return err
		case opened:
			tell("Baton has gone quiet. Reconnecting; no event will be lost.")
		}
		bus.Sleep(ctx, time.Second)
	}
}

func (c *eventsCommand) stream(ctx context.Context) (opened bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(silence, cancel)
	defer watchdog.Stop()
	header := http.Header{}
	if c.last != "" {
		header.Set("Last-Event-ID", c.last)
	}
	body, err := c.open(ctx, http.MethodGet, "/v1/events"+query(map[string]string{
		"call": c.Call, "transfer": c.Transfer, "type": strings.Join(c.Type, ","), "from": c.From, "follow": strconv.FormatBool(c.Follow),
	}), header, nil)
	if err != nil {
		return false, err
	}
	defer func() { _ = body.Close() }()
	return true, c.read(body, func() { watchdog.Reset(silence) })
}

// read acts on an event at the blank line that ends it, so one that is cut short is asked for again.
func (c *eventsCommand) read(body io.Reader, alive func()) error {
	id, data := c.last, ""
	for lines := bufio.NewReader(body); ; alive() {
		line, err := lines.ReadString('\n')
		if err != nil {
			return errCut
		}
		switch field, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); {
		case field == "id":
			id = value
		case field == "data":
			data = value
		case value == "end":
			return nil
		case line == "\n":
			if err := c.write(data); err != nil {
				return err
			}
			c.last, data = id, ""
		}
	}
}

func (c *eventsCommand) write(data string) error {
	if data == "" {
		return nil
	}
	if !c.JSON {
		var e event
		if err := json.Unmarshal([]byte(data), &e); err != nil {
			return fmt.Errorf("an event cannot be read: %w", err)
		}
		data = ladder.Harmless(fmt.Sprintf("%s  %-28s  %s  %s", when(e.Time), e.Type, e.Subject, e.gist()))
	}
	_, err := fmt.Println(data)
	return err
}

type event struct {
	Type, Subject string
	Time          time.Time
	Data          json.RawMessage
}

func (e *event) gist() string {
	is := func(noun string, record any) bool {
		return strings.HasPrefix(e.Type, "baton."+noun+".") && json.Unmarshal(e.Data, record) == nil
	}
	var (
		c schemas.Call
		t schemas.Transfer
		a schemas.Action
	)
	switch {
	case is("call", &c):
		return fmt.Sprintf("%s to %s, %s", dialog.Name(c.From), dialog.Name(c.To), callState(c))
	case is("transfer", &t):
		return fmt.Sprintf("%s to %s, %s", dialog.Name(t.Transferee), dialog.Name(t.Target), transferState(t))
	case is("action", &a):
		return words(a.Verb, "by", a.By+":", code(a.Status), a.Reason)
	}
	return string(e.Data)
}
