package peers

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
)

const isolatedVariable = "PEERS_ISOLATED"

// Main runs a package's tests in a network namespace that has only loopback, because
// Linphone and Twinkle listen on every interface. Call it from TestMain.
func Main(m *testing.M) {
	if dir := os.Getenv(speakerVariable); dir != "" {
		if err := speak(dir); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
		return
	}
	code, err := isolate(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "these tests need a network namespace (unshare -n):", err)
		code = 1
	}
	os.Exit(code)
}

func isolate(m *testing.M) (int, error) {
	if os.Getenv(isolatedVariable) != "" {
		ip, err := find("ip")
		if err != nil {
			return 0, err
		}
		if output, err := exec.Command(ip, "link", "set", "lo", "up").CombinedOutput(); err != nil {
			return 0, fmt.Errorf("%w: %s", err, output)
		}
		return m.Run(), nil
	}
	unshare, err := find("unshare")
	if err != nil {
		return 0, err
	}
	args := []string{"--net"}
	if os.Geteuid() != 0 {
		args = append(args, "--map-root-user")
	}
	cmd := exec.Command(unshare, append(args, os.Args...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return 0, err
	}
	return cmd.ProcessState.ExitCode(), nil
}

func requireMain(t testing.TB, program string) {
	t.Helper()
	if os.Getenv(isolatedVariable) == "" {
		t.Fatalf("%s needs peers.Main to be called from TestMain", program)
	}
}
