//go:build interop

package interop

import (
	"crypto/md5"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/tests/internal/peers"
)

// The test's own namespace is the public side, and has no route to the private one.
const (
	publicIP, routerIP   = "198.51.100.1", "198.51.100.2"
	gatewayIP, privateIP = "192.168.7.1", "192.168.7.2"
)

// namespace is the id of a process that keeps a network namespace alive.
type namespace int

// background runs a program until the test ends, and prints its output if the test fails.
func background(t *testing.T, args ...string) int {
	t.Helper()
	var output strings.Builder
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		if _ = cmd.Wait(); t.Failed() && output.Len() > 0 {
			t.Logf("output of %v:\n%s", args, output.String())
		}
	})
	return cmd.Process.Pid
}

func newNamespace(t *testing.T) namespace {
	t.Helper()
	pid := background(t, "unshare", "--net", "sleep", "600")
	peers.Eventually(t, func() error {
		if name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)); err != nil || string(name) != "sleep\n" {
			return errors.Join(errors.New("unshare has not made the namespace"), err)
		}
		return nil
	})
	return namespace(pid)
}

func (n namespace) enter(args ...string) []string {
	return append([]string{"nsenter", "--net", "--target", strconv.Itoa(int(n))}, args...)
}

func (n namespace) run(t *testing.T, script string) string {
	t.Helper()
	args := n.enter("sh", "-ec", "PATH=$PATH:/usr/sbin\n"+script)
	output, err := exec.CommandContext(peers.Context(t), args[0], args[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v (this needs iproute2 and nftables): %s", script, err, output)
	}
	return string(output)
}

// behindNAT returns a namespace whose packets leave with another address and a random port.
func behindNAT(t *testing.T) namespace {
	public, router, home := namespace(os.Getpid()), newNamespace(t), newNamespace(t)
	public.run(t, fmt.Sprintf(`ip link add public type veth peer name wan netns %d
		ip address add %s/24 dev public; ip link set public up`, router, publicIP))
	t.Cleanup(func() { // at once, since a namespace takes its links with it only some time after its last process
		args := public.enter("sh", "-c", "PATH=$PATH:/usr/sbin; ip link delete public")
		must(t, exec.Command(args[0], args[1:]...).Run())
	})
	router.run(t, fmt.Sprintf(`ip link add lan type veth peer name home netns %d
		ip address add %s/24 dev wan; ip link set wan up
		ip address add %s/24 dev lan; ip link set lan up
		echo 1 >/proc/sys/net/ipv4/ip_forward
		nft 'add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; add rule ip nat out oifname "wan" masquerade random'`,
		home, routerIP, gatewayIP))
	home.run(t, fmt.Sprintf(`ip link set lo up; ip address add %s/24 dev home; ip link set home up
		ip route add default via %s`, privateIP, gatewayIP))
	return home
}

func TestBaresipBehindNATIsTransferred(t *testing.T) {
	const domain, password = "nat.invalid", "correct-horse"
	home := behindNAT(t)
	config := fmt.Sprintf("domains: [%s]\nlisteners: [{transport: udp, address: '%s:5060'}]\nusers:\n", domain, publicIP)
	for _, user := range []string{"alice", "bob", "carol"} {
		config += fmt.Sprintf("- {name: %s, md5: '%x'}\n", user, md5.Sum([]byte(user+":"+domain+":"+password)))
	}
	b := start(t, config)

	dir, err := os.MkdirTemp("", "peer-") // t.TempDir's names are too long for baresip
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.WriteFile(filepath.Join(dir, "config"), []byte("sip_listen "+privateIP+":5060\nnet_interface home\ndns_server 127.0.0.1:53\n"+
		"audio_source aubridge,loop\naudio_player aubridge,loop\naudio_alert aubridge,ringer\nmodule_path /usr/lib/baresip/modules\n"+
		"module g711.so\nmodule aubridge.so\nmodule_app account.so\nmodule_app menu.so\n"), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "accounts"), fmt.Appendf(nil,
		"<sip:bob@%s>;outbound=\"sip:%s\";auth_pass=%s;regint=600;audio_codecs=PCMU;answermode=auto\n", domain, b.SIP, password), 0o600))
	background(t, home.enter("baresip", "-4", "-f", dir)...)

	phone := func(name string) *auto.Phone {
		return peers.StartPhone(t, auto.Config{Config: scripted.Config{
			Name: name, Server: b.SIP, Domain: domain, Password: password, IP: publicIP,
			Tolerate: []scripted.Rule{"version"}, // baresip raises its SDP version with no change
		}})
	}
	alice, carol, bob := phone("alice"), phone("carol"), "sip:bob@"+domain
	var call *auto.Call
	peers.Eventually(t, func() (err error) { // until bob has registered
		call, err = alice.Call(peers.Context(t), bob)
		return err
	})
	if contact := call.State().Target; !strings.Contains(contact, privateIP) {
		t.Fatalf("bob's Contact %s is not his private address", contact)
	}

	call.Refer(carol.AOR())
	got := b.awaitTransfer(schemas.TransferSucceeded)
	if got.Origin != schemas.FromPhone || len(got.Attempts) != 1 || got.Attempts[0].Method != schemas.MethodRefer {
		t.Errorf("want one injected REFER, got %+v", got)
	}
	transferred, err := carol.Incoming(peers.Context(t))
	must(t, err)
	must(t, transferred.Hold(peers.Context(t)))
	must(t, transferred.HangUp(peers.Context(t)))
}
