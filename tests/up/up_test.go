// Package up_test runs Baton's programs as their users do.
package up_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/baton-sip/baton/tests/internal/stack"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "baton.yaml")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// awaitGet waits until a GET has this status, and returns its body.
func awaitGet(t *testing.T, url string, status int) string {
	t.Helper()
	client := http.Client{Timeout: stack.Patience}
	for deadline := time.Now().Add(stack.Patience); ; time.Sleep(20 * time.Millisecond) {
		res, err := client.Get(url)
		if err == nil {
			body, _ := io.ReadAll(res.Body)
			_ = res.Body.Close()
			if res.StatusCode == status {
				return string(body)
			}
			err = fmt.Errorf("%s: %s", res.Status, body)
		}
		if time.Now().After(deadline) {
			t.Fatalf("GET %s: want %d, got %v", url, status, err)
		}
	}
}

// refused checks that a program ends with this code and one line that holds each of the words.
func refused(t *testing.T, p *stack.Process, code int, words ...string) {
	t.Helper()
	if got := p.Wait(); got != code {
		t.Errorf("exit code %d, want %d", got, code)
	}
	message := p.Stderr.String()
	for _, word := range words {
		if strings.Count(message, "\n") != 1 || !strings.Contains(message, word) {
			t.Errorf("want one line with %q, got %q", word, message)
		}
	}
}

// up starts `baton up` on free ports, but for those in args.
func up(t *testing.T, args ...string) *stack.Process {
	t.Helper()
	return stack.Command{Program: "baton", Args: append([]string{"up"}, args...), Env: []string{
		"BATON_SIP=127.0.0.1:0", "BATON_HTTP=127.0.0.1:0", "BATON_NATS=127.0.0.1:0", "BATON_TEMPORAL=127.0.0.1:0", "BATON_TEMPORAL_UI=127.0.0.1:0",
	}}.Start(t)
}

func TestUpServesReloadsAndStopsQuietly(t *testing.T) {
	t.Parallel()
	data, settings := filepath.Join(t.TempDir(), "a folder?#%"), file(t, "")
	baton := stack.StartUp(t, data, "--config", settings)
	awaitGet(t, baton.HTTP+"/readyz", http.StatusOK)
	if metrics := awaitGet(t, baton.HTTP+"/metrics", http.StatusOK); !strings.Contains(metrics, "baton_build_info") {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	if page := awaitGet(t, baton.TemporalUI+"/", http.StatusOK); !strings.Contains(page, "<html") {
		t.Errorf("the Temporal UI is:\n%s", page)
	}
	refused(t, up(t, "--data", data, "--sip", baton.SIP), 1, "in use", "--data")

	baton.Signal(syscall.SIGHUP)
	baton.Await("configuration reloaded")
	baton.Stop()
	if logs := baton.Stderr.String(); strings.Contains(logs, "level=ERROR") || strings.Contains(logs, "level=WARN") {
		t.Errorf("an uneventful run logged:\n%s", logs)
	}
}

func TestABusyPortCostsOneLine(t *testing.T) {
	t.Parallel()
	address := stack.FreeAddress(t)
	listener, err := net.Listen("tcp", address)
	check(t, err)
	defer listener.Close()
	for _, flag := range []string{"--sip", "--http", "--nats", "--temporal", "--temporal-ui"} {
		refused(t, up(t, flag, address), 1, address, "in use", flag)
	}
	twice := stack.FreeAddress(t)
	refused(t, up(t, "--nats", twice, "--temporal", twice), 1, "--nats", "--temporal")
}

func TestNothingOpensOffLoopbackUnasked(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--sip", "--http", "--nats", "--temporal", "--temporal-ui", "--pprof"} {
		refused(t, up(t, flag, "192.0.2.1:5000"), 1, "loopback", "--insecure")
	}
}

func TestABadCommandLineCostsOneLine(t *testing.T) {
	t.Parallel()
	refused(t, up(t, "--bogus"), 2, "--bogus")
	refused(t, up(t, "--sip", "5060"), 1, "--sip", "ip:port")
	refused(t, up(t, "--log-level", "loud"), 1, "debug, info")
	refused(t, up(t, "--config", "missing.yaml"), 1, "missing.yaml")
	refused(t, up(t, "--data", file(t, "")), 1, "--data")
}
