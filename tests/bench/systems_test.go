//go:build bench

package bench

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/tests/internal/peers"
	"github.com/baton-sip/baton/tests/internal/stack"
)

// linger outlasts the timers that a finished call leaves behind, and the tick that forgets it.
const linger = 40 * time.Second

// system is a SIP server under test, with SIPp's uas registered at it.
type system struct {
	sip, natsURL string
	// pids are the processes that count, and urls their metrics and profiles.
	pids           []int
	urls, profiles []string
	data           string
}

func must(b testing.TB, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func say(format string, args ...any) { fmt.Printf("    "+format+"\n", args...) }

// startUp runs baton up with its defaults.
func startUp(b *testing.B, args ...string) (*system, *stack.Up) {
	s := &system{data: b.TempDir(), profiles: []string{stack.FreeAddress(b)}}
	up := stack.StartUp(b, s.data, append(args, "--pprof", s.profiles[0])...)
	s.sip, s.natsURL, s.pids, s.urls = up.SIP, up.NATSURL, []int{up.Pid()}, []string{up.HTTP}
	peers.StartSIPpServer(b, s.sip)
	return s, up
}

// startApart runs NATS and the named services as processes of their own. Only the services count.
func startApart(b *testing.B, services ...string) *system {
	s := &system{sip: stack.FreeAddress(b), data: b.TempDir()}
	s.startNATS(b)
	for _, name := range services {
		s.start(b, name)
	}
	peers.StartSIPpServer(b, s.sip)
	return s
}

// startNATS keeps the streams where baton up does.
func (s *system) startNATS(b *testing.B) *stack.Process {
	s.natsURL = stack.FreeAddress(b)
	host, port, err := net.SplitHostPort(s.natsURL)
	must(b, err)
	p := stack.Spawn(b, "baton-nats", "-a", host, "-p", port, "-js", "-sd", filepath.Join(s.data, "nats"))
	p.Await("Server is ready")
	return p
}

// start returns once a service is ready.
func (s *system) start(b *testing.B, name string) *stack.Process {
	address, profiles := stack.FreeAddress(b), stack.FreeAddress(b)
	p := stack.Spawn(b, "baton-"+name, "--data", s.data, "--sip", s.sip, "--http", address, "--nats", s.natsURL, "--pprof", profiles)
	s.pids, s.urls, s.profiles = append(s.pids, p.Pid()), append(s.urls, "http://"+address), append(s.profiles, profiles)
	peers.Eventually(b, func() error {
		_, err := get("http://" + address + "/readyz")
		return err
	})
	return p
}

func get(url string) (string, error) {
	res, err := (&http.Client{Timeout: 2 * time.Minute}).Get(url)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("GET %s: %s", url, res.Status)
	}
	return string(body), err
}

// metric returns the sum of a metric's series over the system's processes.
func (s *system) metric(b testing.TB, name string) (sum float64) {
	b.Helper()
	for _, url := range s.urls {
		text, err := get(url + "/metrics")
		must(b, err)
		for line := range strings.Lines(text) {
			if rest, ok := strings.CutPrefix(line, name); ok && (rest[0] == ' ' || rest[0] == '{') {
				value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
				must(b, err)
				sum += value
			}
		}
	}
	return sum
}

// cpu returns the user and system time that the system's processes have had.
func (s *system) cpu(b testing.TB) (total time.Duration) {
	b.Helper()
	for _, pid := range s.pids {
		stat, err := os.ReadFile(fmt.Sprint("/proc/", pid, "/stat"))
		must(b, err)
		_, rest, _ := strings.Cut(string(stat), ") ")
		for _, field := range strings.Fields(rest)[11:13] {
			ticks, err := strconv.Atoi(field)
			must(b, err)
			total += time.Duration(ticks) * 10 * time.Millisecond
		}
	}
	return total
}

// collect has each process collect its garbage, so that the heap metrics show what is live.
func (s *system) collect(b *testing.B) {
	for i, address := range s.profiles {
		save(b, fmt.Sprint("heap-", i), "http://"+address+"/debug/pprof/heap?gc=1")
	}
}

// profile takes the first process's CPU profile over d, if there is somewhere to save it.
func (s *system) profile(b *testing.B, name string, d time.Duration) {
	if os.Getenv("PROFILES") != "" && len(s.profiles) > 0 {
		save(b, name, fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", s.profiles[0], d.Seconds()))
	}
}

// save fetches a profile, and keeps it if $PROFILES names a folder.
func save(b *testing.B, name, url string) {
	profile, err := get(url)
	if dir := os.Getenv("PROFILES"); err == nil && dir != "" {
		err = os.WriteFile(filepath.Join(dir, name+".prof"), []byte(profile), 0o600)
	}
	if err != nil {
		b.Error(err)
	}
}

func (s *system) connect(b *testing.B) *nats.Conn {
	nc, err := nats.Connect(s.natsURL)
	must(b, err)
	b.Cleanup(nc.Close)
	return nc
}

// setting returns the number in an environment variable, for a shorter or longer run.
func setting(b testing.TB, name string, usual int) int {
	if os.Getenv(name) == "" {
		return usual
	}
	n, err := strconv.Atoi(os.Getenv(name))
	must(b, err)
	return n
}
