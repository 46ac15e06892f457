package stack_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/tests/internal/stack"
)

func awaitReadiness(t *testing.T, s *stack.Stack, want int) {
	t.Helper()
	client := http.Client{Timeout: stack.Patience}
	for deadline := time.Now().Add(stack.Patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if res, err := client.Get(s.HTTP + "/readyz"); err == nil {
			if _ = res.Body.Close(); res.StatusCode == want {
				return
			}
		}
	}
	t.Fatalf("/readyz never gave %d", want)
}

func TestEachServiceStopsAndStartsAgain(t *testing.T) {
	t.Parallel()
	s := stack.Start(t, stack.Options{Config: "domains:\n- ${DOMAIN}", Vars: map[string]string{"DOMAIN": "example.com"}})
	if c := s.Config(); c.Domains[0] != "example.com" || c.Conference.Factory == "" {
		t.Errorf("the configuration is %+v", c)
	}
	for _, name := range []string{service.Edge, service.Dialogs, service.Transfers, service.Notifier, service.API} {
		s.StopService(name)
		if name != service.API {
			awaitReadiness(t, s, http.StatusServiceUnavailable)
		}
		s.StartService(name)
		awaitReadiness(t, s, http.StatusOK)
	}
}

func TestReadinessFollowsTheLinks(t *testing.T) {
	t.Parallel()
	s := stack.Start(t, stack.Options{})
	for _, link := range []*stack.Relay{s.NATSLink, s.TemporalLink} {
		link.Cut()
		awaitReadiness(t, s, http.StatusServiceUnavailable)
		link.Restore()
		awaitReadiness(t, s, http.StatusOK)
	}
}
