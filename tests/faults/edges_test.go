package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/faults/internal/cluster"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// small returns two edges, and one of everything else.
func small() map[string]int {
	replicas := cluster.Full()
	for program := range replicas {
		replicas[program] = 1
	}
	replicas[service.Edge] = 2
	return replicas
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*stack.Patience)
	t.Cleanup(cancel)
	return ctx
}

// direct opens a phone that talks to one address, with no load balancer.
func direct(t *testing.T, server string, cfg auto.Config) *auto.Phone {
	t.Helper()
	cfg.Server, cfg.Domain = server, cluster.Domain
	p, err := auto.Open(patiently(t), cfg)
	check(t, err)
	t.Cleanup(p.Close)
	return p
}

func named(name string) auto.Config { return auto.Config{Config: scripted.Config{Name: name}} }

// connect returns both sides of a new call. A binding takes a moment to reach another edge.
func connect(t *testing.T, from, to *auto.Phone) (out, in *auto.Call) {
	t.Helper()
	ctx := patiently(t)
	cluster.Eventually(t, "a call to "+to.Name(), func(context.Context) (err error) {
		out, err = from.Call(ctx, to.AOR())
		return err
	})
	in, err := to.Incoming(ctx)
	check(t, err)
	until(t, "the ACK", func() bool { return len(to.Unacknowledged()) == 0 })
	return out, in
}

func until(t *testing.T, what string, done func() bool) {
	t.Helper()
	cluster.Eventually(t, what, func(context.Context) error {
		if !done() {
			return errors.New("it did not happen")
		}
		return nil
	})
}

// exercise has each side of a call hold and retrieve it, and the second hang up.
func exercise(t *testing.T, a, b *auto.Call) {
	t.Helper()
	ctx := patiently(t)
	for _, side := range []*auto.Call{a, b} {
		check(t, side.Hold(ctx))
		check(t, side.Retrieve(ctx))
	}
	until(t, "audio both ways", func() bool { return a.TalksTo(b) })
	check(t, b.HangUp(ctx))
	until(t, "the BYE", func() bool { return a.Report().EndedBy == "remote" })
}

// transferred runs a trial with no fault until its transfer has ended. Its phones are at the first edge.
func transferred(t *testing.T, k *checker, s step) *trial {
	t.Helper()
	ctx, trial := patiently(t), newTrial(k.cluster, s, rand.New(rand.NewPCG(1, 1)))
	t.Cleanup(trial.close)
	for r := range trial.options {
		trial.options[r].Home = 0
	}
	check(t, trial.prepare(ctx))
	trial.start(ctx)
	expectNone(t, k, trial, k.await(ctx, trial, k.talking))
	return trial
}

func expectNone(t *testing.T, k *checker, trial *trial, found violations) {
	t.Helper()
	if len(found) > 0 {
		t.Fatalf("%v\n%s", found, k.evidence(trial))
	}
}

func TestAPhoneIsReachedFromAnotherEdge(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Replicas: map[string]int{cluster.NATS: 1, service.Edge: 2, service.Dialogs: 1}})
	edges := c.Nodes(service.Edge)
	for name, cfg := range map[string]scripted.Config{
		"udp": {}, "tcp": {Transport: "tcp"},
		"udp-nat": {Claim: c.Nowhere}, "tcp-nat": {Transport: "tcp", Claim: c.Nowhere},
	} {
		t.Run(name, func(t *testing.T) {
			cfg.Name = "alice-" + name
			caller := direct(t, edges[0].Address, auto.Config{Config: cfg})
			cfg.Name = "bob-" + name
			callee := direct(t, edges[1].Address, auto.Config{Config: cfg})
			out, in := connect(t, caller, callee)
			exercise(t, out, in)
			if faults := append(caller.Faults(), callee.Faults()...); len(faults) > 0 {
				t.Error(faults)
			}
		})
	}
}

func TestAnotherEdgeCarriesOnWhatTheFirstHasAltered(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Replicas: small()})
	k := newChecker(c)
	// A transfer that fails leaves a call with injected requests behind it, and one that succeeds a spliced call.
	injected, spliced := transferred(t, k, step{kind: splice, busy: true}), transferred(t, k, step{kind: splice})
	if a, b := k.outcome(injected), k.outcome(spliced); a != "busy" || b != "succeeded" {
		t.Fatalf("the transfers are %s and %s", a, b)
	}
	c.Nodes(service.Edge)[0].Kill()
	for _, trial := range []*trial{injected, spliced} {
		expectNone(t, k, trial, k.judge(patiently(t), trial))
		for _, p := range trial.phones {
			if faults := p.Faults(); len(faults) > 0 {
				t.Error(faults)
			}
		}
	}
}

func TestAnAttendedTransferJoinsCallsOfTwoEdges(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Replicas: small()})
	edges := c.Nodes(service.Edge)
	for i, method := range []schemas.Method{"phone", schemas.MethodRefer, schemas.MethodSplice} {
		t.Run(string(method), func(t *testing.T) {
			ctx := patiently(t)
			alice := direct(t, edges[0].Address, named(fmt.Sprint("alice", i)))
			bob := direct(t, edges[0].Address, named(fmt.Sprint("bob", i)))
			carol := direct(t, edges[1].Address, named(fmt.Sprint("carol", i)))
			// A call is carried by the edge that got its INVITE.
			_, withBob := connect(t, bob, alice)
			_, withCarol := connect(t, carol, alice)
			leg, err := legOf(ctx, c, withBob)
			check(t, err)
			with, err := legOf(ctx, c, withCarol)
			check(t, err)
			if method == "phone" {
				withBob.ReferTo(withCarol)
			} else {
				request := schemas.TransferRequest{Leg: leg, Kind: schemas.Attended, With: with, Method: method}
				check(t, c.API(ctx, http.MethodPost, "/v1/transfers", request, &schemas.Transfer{}))
			}
			until(t, "bob to talk to carol alone", func() bool {
				return bob.TalksTo(carol) && alice.Idle() && len(bob.Calls())+len(carol.Calls()) == 2
			})
			cluster.Eventually(t, "the result", func(ctx context.Context) error {
				var page struct{ Transfers []schemas.Transfer }
				if err := c.API(ctx, http.MethodGet, "/v1/transfers?state=succeeded", nil, &page); err != nil || len(page.Transfers) != i+1 {
					return fmt.Errorf("%d have succeeded: %w", len(page.Transfers), err)
				}
				return nil
			})
			bobs, carols := bob.History(), carol.History()
			exercise(t, bobs[len(bobs)-1], carols[len(carols)-1])
		})
	}
}

func TestARegistrationReachesTheOtherEdgeWithoutItsBucket(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Replicas: map[string]int{cluster.NATS: 1, service.Edge: 2}})
	edges := c.Nodes(service.Edge)
	alice, bob := direct(t, edges[0].Address, named("alice")), direct(t, edges[1].Address, named("bob"))
	connect(t, alice, bob) // so both edges have opened the bucket
	check(t, c.JS.DeleteKeyValue(t.Context(), binding.Bucket.Bucket))
	connect(t, alice, direct(t, edges[1].Address, named("carol")))
}
