package up_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/baton-sip/baton/tests/internal/stack"
)

func run(t *testing.T, stdin string, args ...string) *stack.Process {
	t.Helper()
	return stack.Command{Program: "baton", Args: args, Stdin: strings.NewReader(stdin)}.Start(t)
}

func output(t *testing.T, p *stack.Process) string {
	t.Helper()
	if code := p.Wait(); code != 0 {
		t.Fatalf("exit code %d", code)
	}
	return p.Stdout.String()
}

func TestHashPrintsAnEntryThatCheckAccepts(t *testing.T) {
	t.Parallel()
	// The user of RFC 2617 section 3.5, whose realm has an @ in it.
	entry := output(t, run(t, "Circle Of Life\r\n", "hash", "Mufasa", "--realm", "testrealm@host.com"))
	if !strings.Contains(entry, "939e7578ed9e3c518a452acee763bce9") ||
		!strings.Contains(entry, "3ba6cd94661c5ef34598040c868f13b8775df29109986be50ad35ae537dd3aa4") {
		t.Errorf("the entry is:\n%s", entry)
	}
	if verdict := output(t, run(t, "", "check", file(t, "users:\n"+entry))); !strings.Contains(verdict, "users: 1") {
		t.Errorf("check says %q", verdict)
	}
	refused(t, run(t, "\n", "hash", "alice@example.com"), 1, "empty")
	refused(t, run(t, "secret", "hash", "alice"), 1, "alice@example.com")
}

func TestATokenOpensTheAPI(t *testing.T) {
	t.Parallel()
	p := run(t, "", "token", "ci", "--scope", "read")
	entry, token := output(t, p), p.Await(`baton_\w+`)[0]
	if strings.Contains(entry, token) {
		t.Errorf("the entry holds the token itself:\n%s", entry)
	}
	baton := stack.StartUp(t, t.TempDir(), "--config", file(t, "http:\n  tokens:\n"+entry))
	awaitGet(t, baton.HTTP+"/v1/calls", http.StatusUnauthorized)
	req, err := http.NewRequest(http.MethodGet, baton.HTTP+"/v1/calls", nil)
	check(t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	res, err := (&http.Client{Timeout: stack.Patience}).Do(req)
	check(t, err)
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		t.Errorf("with the token: %s", res.Status)
	}
}

func TestCheckNamesEveryMistake(t *testing.T) {
	t.Parallel()
	p := run(t, "", "check", file(t, "\ufeffdomain: example.com\r\nsip:\r\n  ring_timeout: soon\r\n"))
	if p.Wait() != 1 {
		t.Error("check did not exit with 1")
	}
	p.Await(`baton.yaml:1: unknown key "domain"; did you mean "domains"\?\n.*baton.yaml:3: sip.ring_timeout: must be a duration`)

	exposed := file(t, `listeners: [{transport: udp, address: "192.0.2.1:5060"}]`)
	refused(t, run(t, "", "check", exposed), 1, "--insecure")
	output(t, run(t, "", "check", "--insecure", exposed))
}

func TestVersion(t *testing.T) {
	t.Parallel()
	command, flag := output(t, run(t, "", "version")), output(t, run(t, "", "--version"))
	if command != flag || len(strings.Fields(command)) != 2 {
		t.Errorf("got %q and %q", command, flag)
	}
}
