//go:build interop

package api_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/tests/internal/peers"
)

func TestTsharkAndSngrepReadATransfersCapture(t *testing.T) {
	b := start(t, noTransfers("defaults: {refer: relay}\n"))
	alice, bob := b.phone("alice", auto.Behaviour{Stay: true}), b.phone("bob", auto.Behaviour{})
	carol := peers.StartPhone(t, auto.Config{Config: scripted.Config{Name: "carol", Server: b.SIP, Transport: "tcp"}})
	call, _ := b.call(alice, bob)
	_, err := call.Refer(carol.AOR()).Wait(peers.Context(t))
	check(t, err)
	var path string
	peers.Eventually(t, func() error {
		done := fetch[page](b, "/v1/transfers?state=succeeded").Transfers
		if len(done) != 1 {
			return fmt.Errorf("%d transfers have succeeded", len(done))
		}
		path = "/v1/transfers/" + done[0].ID
		return nil
	})
	logged := len(fetch[messages](b, path+"/messages").Messages)
	file, copied := filepath.Join(t.TempDir(), "transfer.pcap"), filepath.Join(t.TempDir(), "copy.pcap")
	check(t, os.WriteFile(file, b.get(path+"/pcap").want(200).body, 0o600))
	// sngrep writes out only what it has understood as SIP.
	check(t, exec.CommandContext(peers.Context(t), "sngrep", "-F", "-N", "-q", "-I", file, "-O", copied).Run())

	for _, capture := range []string{file, copied} {
		// The test's ports are random, and may be ones that tshark knows for something else.
		out, err := exec.CommandContext(peers.Context(t), "tshark", "-r", capture, "-o", "udp.try_heuristic_first:TRUE",
			"-Y", "sip && !_ws.malformed", "-T", "fields", "-e", "sip.Call-ID").Output()
		check(t, err)
		packets, callIDs := strings.Fields(string(out)), map[string]bool{}
		for _, id := range packets {
			callIDs[id] = true
		}
		if len(packets) < logged || len(callIDs) != 2 {
			t.Errorf("%s has %d SIP messages in %d Call-IDs, want %d in 2", filepath.Base(capture), len(packets), len(callIDs), logged)
		}
	}
}
