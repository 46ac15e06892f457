package bridge

import (
	"context"
	"encoding/json"
	"time"

	"github.com/nats-io/nats.go"
	"go.temporal.io/sdk/client"

	"github.com/baton-sip/baton/internal/query"
)

// Watch has a conference look at its legs whenever dialogs says that one has
// changed, until ctx ends. A notice that is dropped only delays that look.
func Watch(ctx context.Context, nc *nats.Conn, temporal client.Client) error {
	changed := make(chan string, 4096)
	sub, err := nc.QueueSubscribe(query.NoticeSubject, "baton-conferences", func(msg *nats.Msg) {
		var notice query.Notice
		if json.Unmarshal(msg.Data, &notice) != nil {
			return
		}
		for _, holder := range notice.Transfers {
			if IsConference(holder) && len(changed) < cap(changed) {
				changed <- holder
			}
		}
	})
	if err != nil {
		return err
	}
	defer sub.Unsubscribe() //nolint:errcheck // it fails only on a closed connection
	// Changes come in bursts, and each signal costs a workflow task.
	const gather = 100 * time.Millisecond
	pending := map[string]bool{}
	var flush <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case id := <-changed:
			if pending[id] = true; flush == nil {
				flush = time.After(gather)
			}
		case <-flush:
			signalling, cancel := context.WithTimeout(ctx, 5*time.Second)
			for id := range pending {
				_ = temporal.SignalWorkflow(signalling, id, "", lookSignal, nil) // it has ended, or looks by itself soon
			}
			cancel()
			pending, flush = map[string]bool{}, nil
		}
	}
}
