package up_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/baton-sip/baton/tests/internal/stack"
)

func startDemo(t *testing.T, args ...string) *stack.Process {
	t.Helper()
	temp := t.TempDir()
	t.Cleanup(func() {
		if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
			t.Errorf("the demo left %v behind (%v)", left, err)
		}
	})
	return stack.Command{Program: "baton", Args: append([]string{"demo"}, args...), Env: []string{"TMPDIR=" + temp}}.Start(t)
}

func TestDemoPlaysThreeTransfers(t *testing.T) {
	t.Parallel()
	demo := startDemo(t)
	if code := demo.Wait(); code != 0 {
		t.Fatalf("the demo exited with %d", code)
	}
	out := demo.Stdout.String()
	if strings.Count(out, ": succeeded (200).") != 2 || strings.Count(out, ": failed (486).") != 1 || !strings.Contains(out, "REFER") {
		t.Errorf("want ladders, two successes and a failure:\n%s", out)
	}
}

func TestDemoStaysWithAStuckTransferToCancel(t *testing.T) {
	t.Parallel()
	demo := startDemo(t, "--stay")
	found := demo.Await(`baton cancel (\S+) --api (\S+)\n`)
	res, err := (&http.Client{Timeout: stack.Patience}).Post(found[2]+"/v1/transfers/"+found[1]+"/cancel", "application/json", nil)
	if err != nil || res.Body.Close() != nil || res.StatusCode/100 != 2 {
		t.Fatalf("cancel gave %v, %v", res, err)
	}
	demo.Await(`cancelled\. The caller is back on the line`)
	demo.Stop()
}
