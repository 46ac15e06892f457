package watch

import (
	"context"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
)

// Report tells the referrer a status, once for each status and cause, and asks again until that is done or ctx ends.
func (r *Referrer) Report(ctx context.Context, nc *nats.Conn, cause string, status int) error {
	if r.Subscription == nil {
		_, err := command.Do(ctx, nc, command.Command{
			ID: cause + "/report/" + strconv.Itoa(status), Transfer: cause, Leg: r.Leg,
			Report: &command.Report{Referral: r.Referral, Status: status},
		})
		return err
	}
	for {
		_, err := command.ReportInSubscription.Call(ctx, nc, command.SubscriptionReport{Subscription: *r.Subscription, Referral: r.Referral, Status: status})
		if bus.Code(err) < 500 || !bus.Sleep(ctx, 200*time.Millisecond) {
			return err
		}
	}
}
