// Package query is how the other services ask dialogs for call state. Each
// partition's owner answers for it. A thing that does not exist gives an error
// for which bus.NotFound is true.
package query

import (
	"context"
	"net/http"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/ident"
)

// Client asks dialogs.
type Client struct{ NATS *nats.Conn }

func endpoint[Req, Res any](name string, partition int) bus.Endpoint[Req, Res] {
	return bus.Endpoint[Req, Res]("baton.internal.query." + strconv.Itoa(partition) + "." + name)
}

// GroupRequest asks for the fold's state of a Call-ID that is live or has only just ended.
type GroupRequest struct {
	// Set CallID, or ID to that of a call, leg or transfer.
	CallID string `json:"call_id,omitempty"`
	ID     string `json:"id,omitempty"`
	// Fresh waits until the fold has caught up with all that the log held when the request came.
	Fresh bool `json:"fresh,omitempty"`
}

// GroupAt answers GroupRequests for one partition.
func GroupAt(partition int) bus.Endpoint[GroupRequest, *dialog.Group] {
	return endpoint[GroupRequest, *dialog.Group]("group", partition)
}

// Group returns a copy of a group.
func (c Client) Group(ctx context.Context, req GroupRequest) (*dialog.Group, error) {
	partition, ok := ident.Partition(req.CallID), true
	if req.CallID == "" {
		partition, ok = ident.PartitionOf(req.ID)
	}
	if !ok {
		return nil, bus.Errorf(http.StatusNotFound, "%q is not an id", req.ID)
	}
	return GroupAt(partition).Call(ctx, c.NATS, req)
}

// Notice says that something which these transfers may be waiting for has changed.
// dialogs publishes one as JSON on NoticeSubject, without JetStream, whenever it
// finishes a step that raised the Revision of a group with Involved transfers.
// Notices can be lost.
type Notice struct {
	Transfers []string `json:"transfers"`
}

// NoticeSubject carries Notices.
const NoticeSubject = "baton.internal.notice"
