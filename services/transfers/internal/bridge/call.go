package bridge

import (
	"cmp"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/transfers/internal/audit"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
)

// Call is the input of the workflow that makes a call. Its JSON is a stored format.
type Call struct {
	Asked audit.Asked `json:"asked"`
	// First is the call that rings From, which has been placed already.
	First watch.Target `json:"first"`
	From  string       `json:"from"`
	To    string       `json:"to"`
	// As is the account whose rights decide whether To may be dialled. It defaults to RightsOf whoever answers First.
	As config.Account `json:"as,omitempty"`
	// FromFocus says that From is a conference factory. To is then called from the new
	// conference's URI, which is how a controller that watches To learns it.
	FromFocus bool          `json:"from_focus,omitempty"`
	Ring      time.Duration `json:"ring"`
}

// RightsOf returns whose rights apply when the API acts for a party: a user's own, or else the operator's.
func RightsOf(party config.Account) config.Account {
	if _, ok := party.User(); ok {
		return party
	}
	return command.Operator
}

// CallLease returns how long the legs of a call that starts ringing now are kept with no peer.
func CallLease(now time.Time, ring time.Duration) time.Time { return now.Add(ring + 30*time.Second) }

// makeCall connects two parties by flow IV of RFC 3725.
func makeCall(ctx workflow.Context, order Call) (command.Result, error) {
	c := &call{steps: newSteps(ctx), Call: order, placed: []watch.Target{order.First}}
	result := c.connect()
	if !result.OK() {
		for _, placed := range c.placed {
			c.end(placed.Call, placed)
		}
	}
	c.control("release", time.Time{}, c.placed...)
	c.tell(c.Asked, result)
	return result, nil
}

type call struct {
	steps
	Call
	placed []watch.Target
}

func (c *call) connect() command.Result {
	first, result := c.awaitAnswer(dialog.Name(c.From), watch.Watch{Target: c.First})
	if first == nil {
		return result
	}
	c.Asked.Party = cmp.Or(c.Asked.Party, first.AOR)
	dial := command.Dial{
		From: first.Address, To: c.To, As: cmp.Or(c.As, RightsOf(first.Account)), Ring: c.Ring, Until: CallLease(workflow.Now(c.ctx), c.Ring),
	}
	if c.FromFocus {
		dial.From, dial.AutoAnswer = sipmsg.Address{Display: "Conference", URI: first.Contact}.String(), true
	}
	c.control("keep", dial.Until, c.First)
	if result = c.send("second", command.Command{Leg: first.Ref, Dial: &dial}); !result.OK() {
		return result
	}
	c.placed = append(c.placed, Placed(result))
	second, result := c.awaitAnswer(dialog.Name(c.To), watch.Watch{Target: Placed(result), Transferee: first.Ref, Progress: c.Asked.Referrer})
	if second == nil {
		return result
	}
	return c.splice("both", first.Ref, second.Ref)
}
