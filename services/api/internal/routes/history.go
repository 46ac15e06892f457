package routes

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ladder"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/api/internal/capture"
	"github.com/baton-sip/baton/services/api/internal/problem"
)

const pcapType = "application/vnd.tcpdump.pcap"

type message struct {
	Time           time.Time `json:"time"`
	Direction      string    `json:"direction" enum:"received,sent" doc:"As Baton saw it"`
	Raw            string    `json:"raw" doc:"The message with credentials blanked, and U+FFFD for bytes that are not UTF-8"`
	RawBase64      []byte    `json:"raw_base64,omitempty" doc:"The exact bytes. Present only if they are not UTF-8"`
	Sequence       uint64    `json:"sequence" doc:"The position in the log"`
	Call           string    `json:"call"`
	Party          string    `json:"party" doc:"The address of record at the far end"`
	Peer           string    `json:"peer" doc:"The far end's ip:port"`
	Transport      string    `json:"transport"`
	Injected       bool      `json:"injected" doc:"Baton made this message in a party's name"`
	Retransmission bool      `json:"retransmission"`
}

type messageList struct {
	Messages []message `json:"messages" nullable:"false"`
	Next     string    `json:"next,omitempty" doc:"Absent on the last page"`
}

type messagesInput struct {
	ID    string `path:"id" maxLength:"128"`
	Limit int    `query:"limit" minimum:"1" maximum:"1000" default:"1000"`
	Next  string `query:"next" doc:"The previous page's next"`
}

type download struct {
	ContentType string `header:"Content-Type"`
	Disposition string `header:"Content-Disposition"`
	Body        []byte
}

// story is a call, or a transfer with all its calls, and their part of the log.
type story struct {
	transfer *schemas.Transfer
	calls    []schemas.Call
	entries  []ladder.Placed
}

func (r *routes) history() {
	r.historyOf("call", r.callStory)
	r.historyOf("transfer", r.transferStory)
}

func (r *routes) historyOf(noun string, load func(context.Context, string) (story, error)) {
	op := func(part, summary string) huma.Operation {
		return huma.Operation{OperationID: "get-" + noun + "-" + part, Path: "/v1/" + noun + "s/{id}/" + part, Summary: summary}
	}
	get(r, op("messages", "List a "+noun+"'s SIP messages, the oldest first"), func(ctx context.Context, in *messagesInput) (*body[messageList], error) {
		after, err := strconv.ParseUint(cmp.Or(in.Next, "0"), 10, 64)
		if err != nil {
			return nil, problem.Invalid("query.next", "expected the previous page's next")
		}
		s, err := load(ctx, in.ID)
		return reply(s.messages(after, in.Limit), err)
	})
	get(r, op("ladder", "Get a "+noun+"'s ladder diagram"), func(ctx context.Context, in *byID) (*body[ladder.Ladder], error) {
		s, err := load(ctx, in.ID)
		return reply(ladder.Build(s.transfer, s.calls, s.entries, time.Now().UTC()), err)
	})
	pcap := op("pcap", "Download a "+noun+"'s SIP messages as a capture")
	pcap.Responses = binary(pcapType, "A pcap file, with each message as one UDP datagram")
	get(r, pcap, func(ctx context.Context, in *byID) (*download, error) {
		s, err := load(ctx, in.ID)
		if err != nil {
			return nil, err
		}
		file, err := capture.File(s.entries)
		return &download{pcapType, `attachment; filename="` + in.ID + `.pcap"`, file}, err
	})
}

// binary describes a response that is not JSON.
func binary(contentType, description string) map[string]*huma.Response {
	return map[string]*huma.Response{"200": {
		Description: description,
		Content:     map[string]*huma.MediaType{contentType: {Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}}},
	}}
}

func (r *routes) callStory(ctx context.Context, id string) (story, error) {
	call, err := r.dialogs.Call(ctx, id)
	if err != nil {
		return story{}, err
	}
	entries, err := r.dialogs.Entries(ctx, id)
	calls := []schemas.Call{call}
	return story{calls: calls, entries: ladder.Place(calls, entries)}, err
}

func (r *routes) transferStory(ctx context.Context, id string) (story, error) {
	transfer, err := r.dialogs.Transfer(ctx, id)
	if err != nil {
		return story{}, err
	}
	s, sources := story{transfer: &transfer}, []string{id}
	for _, id := range transfer.Calls {
		call, err := r.dialogs.Call(ctx, id)
		if bus.NotFound(err) { // not dialled yet, or older than the log
			continue
		} else if err != nil {
			return story{}, err
		}
		s.calls, sources = append(s.calls, call), append(sources, id)
	}
	var entries []query.Logged
	for _, id := range sources {
		more, err := r.dialogs.Entries(ctx, id)
		if err != nil {
			return story{}, err
		}
		entries = append(entries, more...)
	}
	s.entries = ladder.Place(s.calls, entries)
	return s, nil
}

func (s story) messages(after uint64, limit int) messageList {
	list := messageList{Messages: []message{}}
	for _, e := range s.entries {
		if !e.IsSIP() || e.Sequence <= after {
			continue
		}
		if len(list.Messages) == limit {
			list.Next = strconv.FormatUint(list.Messages[limit-1].Sequence, 10)
			break
		}
		m := message{
			Time: e.Time, Direction: "received", Raw: strings.ToValidUTF8(string(e.Data), "\uFFFD"), Sequence: e.Sequence,
			Call: e.Call, Party: e.Party, Peer: e.Flow.Remote.String(), Transport: string(e.Flow.Transport),
			Injected: e.Injected(), Retransmission: e.Role == siplog.Retransmission,
		}
		if e.Type == siplog.Sent {
			m.Direction = "sent"
		}
		if !utf8.Valid(e.Data) {
			m.RawBase64 = e.Data
		}
		list.Messages = append(list.Messages, m)
	}
	return list
}
