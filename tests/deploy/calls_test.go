//go:build deploy

package deploy

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
)

// startPhone registers a phone. Any fault that its judge sees fails the test.
func startPhone(t *testing.T, cfg scripted.Config) *auto.Phone {
	t.Helper()
	cfg.Record = true
	phone, err := auto.Open(limited(t), auto.Config{Config: cfg})
	check(t, err)
	t.Cleanup(func() {
		phone.Close()
		for _, fault := range phone.Faults() {
			t.Error(fault)
		}
		if t.Failed() {
			t.Log("\n" + scripted.Ladder("edge", true, phone.Phone))
		}
	})
	return phone
}

// connect returns the callee's side of an answered call.
func connect(t *testing.T, caller, callee *auto.Phone) *auto.Call {
	t.Helper()
	_, err := caller.Call(limited(t), callee.AOR())
	check(t, err)
	call, err := callee.Incoming(limited(t))
	check(t, err)
	return call
}

// transfer has the call's phone hand the transferee to the target, and checks that a workflow saw it through.
func transfer(t *testing.T, api client, call *auto.Call, transferee, target *auto.Phone) {
	t.Helper()
	var id string
	eventually(t, func() error {
		var page struct{ Calls []schemas.Call }
		if err := api.get("/v1/calls?state=answered&call_id="+url.QueryEscape(call.Report().Invite.CallID()), &page); err != nil {
			return err
		} else if len(page.Calls) != 1 {
			return fmt.Errorf("the answered calls are %+v", page.Calls)
		}
		id = page.Calls[0].ID
		return nil
	})
	status, err := call.Refer(target.AOR()).Wait(limited(t))
	if err != nil || status != 200 {
		t.Fatalf("the transferor was told %d (%v)", status, err)
	}
	var page struct{ Transfers []schemas.Transfer }
	eventually(t, func() error {
		if err := api.get("/v1/transfers?call="+id, &page); err != nil {
			return err
		} else if len(page.Transfers) != 1 || page.Transfers[0].State != schemas.TransferSucceeded || !transferee.TalksTo(target) {
			return fmt.Errorf("the transfers are %+v, and the transferee talks to the target: %t", page.Transfers, transferee.TalksTo(target))
		}
		return nil
	})
	if origin := page.Transfers[0].Origin; origin != schemas.FromPhone || target.Rung() != 1 {
		t.Errorf("the transfer's origin is %q, and the target was rung %d times", origin, target.Rung())
	}
}

// client asks one replica.
type client struct {
	http              *http.Client
	base, host, token string
}

// get decodes a 200 response, unless into is nil.
func (c client) get(path string, into any) error {
	req, err := http.NewRequest(http.MethodGet, c.base+path, nil)
	if err != nil {
		return err
	}
	if req.Host = c.host; c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	res, err := c.http.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if res.StatusCode != http.StatusOK {
		return fmt.Errorf("%s%s: %s %s", c.base, path, res.Status, body)
	} else if err != nil || into == nil {
		return err
	}
	return json.Unmarshal(body, into)
}
