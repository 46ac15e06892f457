//go:build interop

package digest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

func TestBaresipRegistersAsAUserWithBothHashes(t *testing.T) {
	registrar := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer func() { _ = registrar.Close() }()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"accounts": "<sip:alice@" + registrar.LocalAddr().String() + ">;auth_pass=pw;regint=600\n",
		"config":   "sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\nmodule_app account.so\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	baresip := exec.Command("baresip", "-4", "-f", dir)
	if err := baresip.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = baresip.Process.Kill(), baresip.Wait() }()

	g, packet := guard("secret"), make([]byte, 4096)
	_ = registrar.SetDeadline(time.Now().Add(20 * time.Second))
	for {
		n, source, err := registrar.ReadFromUDPAddrPort(packet)
		if err != nil {
			t.Fatalf("baresip did not answer the challenge: %v", err)
		}
		req := must(sipmsg.Parse(packet[:n]))
		if user, outcome := g.Verify(users, realm, req, source, now); outcome != Missing {
			if user != "alice" {
				t.Errorf("%v: %s", outcome, packet[:n])
			}
			return
		}
		res := req.Response(401, "1")
		res.Set("WWW-Authenticate", g.Challenges(realm, users.User("alice"), req, source, false, now)...)
		must(registrar.WriteToUDPAddrPort(res.Bytes(), source))
	}
}
