//go:build deploy

package deploy

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	core "k8s.io/api/core/v1"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
	"github.com/baton-sip/baton/internal/scripted/pki"
)

const domain, password, apiToken, natsToken = "example.com", "correct-horse", "an-api-token", "a-nats-token"

func TestPodsOnTheHostNetworkCarryATransfer(t *testing.T) {
	k := newKubelet(t)
	in := install(t, k, "host-network")
	first, second := in.pods["edge"][0].ip.String()+":5060", in.pods["edge"][1].ip.String()+":5060"
	bob, alice, carol := in.phone("bob", "udp", first), in.phone("alice", "udp", second), in.phone("carol", "tcp", second)
	call := connect(t, bob, alice)
	checkRoutes(t, call, first, second)
	transfer(t, in.api, call, bob, carol)
	in.stop()
}

func TestPodsBehindALoadBalancerCarryATransfer(t *testing.T) {
	k := newKubelet(t)
	front, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(k.gateway, 0)))
	check(t, err)
	t.Cleanup(func() { _ = front.Close() })
	public := front.LocalAddr().(*net.UDPAddr).AddrPort()
	in := install(t, k, "load-balancer", "edge.advertise="+k.gateway.String(), fmt.Sprint("edge.listeners[0].port=", public.Port()))
	ports := balancer(in.release).Spec.Ports
	if ports[0].Protocol != core.ProtocolUDP || ports[0].Port != int32(public.Port()) {
		t.Fatalf("the balancer's first port is %v", ports[0])
	}
	var edges []netip.AddrPort
	for _, edge := range in.pods["edge"] {
		edges = append(edges, netip.AddrPortFrom(edge.ip, uint16(ports[0].TargetPort.IntVal)))
	}
	balance(t, front, edges)

	bob, alice := in.phone("bob", "udp", public.String()), in.phone("alice", "udp", public.String())
	// A stream is passed on as it is, so this phone dials the target port itself.
	carol := in.phone("carol", "tls", fmt.Sprint(in.pods["edge"][1].ip, ":", ports[2].TargetPort.IntVal))
	call := connect(t, bob, alice)
	checkRoutes(t, call, public.String())
	transfer(t, in.api, call, bob, carol)
	in.stop()
}

// checkRoutes checks that the call's later requests are led to advertised addresses.
func checkRoutes(t *testing.T, call *auto.Call, advertised ...string) {
	t.Helper()
	route := call.Report().Invite.Get("Record-Route")
	if !slices.ContainsFunc(advertised, func(address string) bool { return strings.HasPrefix(route, "<sip:"+address+";") }) {
		t.Errorf("the Record-Route is %q, want one of %q", route, advertised)
	}
}

// installed is a release whose pods are ready.
type installed struct {
	*kubelet
	release release
	pods    map[string][]pod
	tls     *tls.Config
	api     client
}

// install runs an example beside one NATS server and a Temporal, with the Secrets that it names.
func install(t *testing.T, k *kubelet, exposure string, set ...string) *installed {
	tag := imageTag(t)
	set = append(set, "image.tag="+tag, "config.nats.replicas=1", "config.nats.log.max_bytes=64MiB", "config.nats.events.max_bytes=67108864")
	in := &installed{kubelet: k, release: render(t, chart, example(exposure, set...)...), pods: map[string][]pod{}}
	in.addSecrets()
	k.run("nats", "baton-nats:"+tag, "--jetstream", "--store_dir=/data", "--auth="+natsToken)
	k.run("temporal-frontend", "--tmpfs=/tmp", "baton-temporal:"+tag, "--temporal=0.0.0.0:7233", "--insecure")
	for service, w := range in.release.workloads() {
		for replica := range w.replicas {
			in.pods[service] = append(in.pods[service], k.start(w, replica))
		}
	}
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: in.tls.Clone(), DisableKeepAlives: true}, Timeout: patience}
	for _, service := range services {
		for _, p := range in.pods[service] {
			for _, probe := range []*core.Probe{p.spec.Containers[0].LivenessProbe, p.spec.Containers[0].ReadinessProbe} {
				eventually(t, func() error { return client{http: web, base: p.url(probe)}.get(probe.HTTPGet.Path, nil) })
			}
		}
	}
	api := in.pods["api"][0]
	in.api = client{http: web, base: api.url(api.spec.Containers[0].ReadinessProbe), host: "baton-api.voice.svc:8080"}
	if in.api.get("/v1/calls", nil) == nil {
		t.Error("the API asks for no token")
	}
	in.api.token = apiToken
	return in
}

func (in *installed) addSecrets() {
	for _, secret := range all[*core.Secret](in.release) {
		in.secrets[secret.Name] = secret.Data
	}
	in.secrets["nats-token"] = map[string][]byte{"NATS_TOKEN": []byte(natsToken)}
	in.secrets["baton"] = map[string][]byte{
		"SIP_SECRET": []byte(unique()), "ADMIN_SHA256": fmt.Appendf(nil, "%x", sha256.Sum256([]byte(apiToken))),
	}
	for _, user := range []string{"alice", "bob", "carol"} {
		in.secrets["baton"][strings.ToUpper(user)+"_MD5"] = fmt.Appendf(nil, "%x", md5.Sum([]byte(user+":"+domain+":"+password)))
	}
	authority, err := pki.New(in.t.TempDir())
	check(in.t, err)
	pair := map[string][]byte{}
	for key, file := range map[string]string{core.TLSCertKey: authority.CertFile, core.TLSPrivateKeyKey: authority.KeyFile} {
		pair[key], err = os.ReadFile(file)
		check(in.t, err)
	}
	in.secrets["baton-api-tls"], in.secrets["baton-sip-tls"] = pair, pair
	in.tls, err = authority.Client("")
	check(in.t, err)
	in.tls.ServerName = "localhost"
}

func (in *installed) phone(name, transport, server string) *auto.Phone {
	return startPhone(in.t, scripted.Config{
		Name: name, Password: password, Domain: domain, Server: server, Transport: transport, IP: in.gateway.String(), TLS: in.tls,
	})
}

// stop checks that every pod ends cleanly on SIGTERM, within its grace period.
func (in *installed) stop() {
	var ids []string
	for _, pods := range in.pods {
		for _, p := range pods {
			ids = append(ids, p.id)
		}
	}
	docker(in.t, append([]string{"stop"}, ids...)...)
	for line := range strings.SplitSeq(docker(in.t, append([]string{"inspect", "--format", "{{.Name}} exited with {{.State.ExitCode}}"}, ids...)...), "\n") {
		if !strings.HasSuffix(line, " with 0") {
			in.t.Error(line)
		}
	}
}

// balance gives each sender to the next edge, and passes datagrams both ways until the test ends.
func balance(t *testing.T, front *net.UDPConn, edges []netip.AddrPort) {
	var relays sync.WaitGroup
	t.Cleanup(func() {
		_ = front.Close()
		relays.Wait()
	})
	relays.Go(func() {
		backs, packet := map[netip.AddrPort]*net.UDPConn{}, make([]byte, 1<<16)
		for {
			n, sender, err := front.ReadFromUDPAddrPort(packet)
			if err != nil {
				return
			}
			if backs[sender] == nil {
				back, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(edges[len(backs)%len(edges)]))
				if err != nil {
					t.Error(err)
					return
				}
				defer back.Close()
				backs[sender] = back
				relays.Go(func() {
					reply := make([]byte, 1<<16)
					for n, err := back.Read(reply); err == nil; n, err = back.Read(reply) {
						_, _ = front.WriteToUDPAddrPort(reply[:n], sender) // SIP repeats what is lost
					}
				})
			}
			_, _ = backs[sender].Write(packet[:n])
		}
	})
}
