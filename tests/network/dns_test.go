package network

import (
	"fmt"
	"net"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

// zone answers every question, and has records only for a carrier with two servers.
type zone struct {
	records atomic.Pointer[[]dns.RR]
	queries atomic.Int32
}

func (z *zone) ServeDNS(w dns.ResponseWriter, request *dns.Msg) {
	z.queries.Add(1)
	reply, q := new(dns.Msg).SetReply(request), request.Question[0]
	for _, rr := range *z.records.Load() {
		if rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{must(dns.NewRR("test. 600 SOA ns.test. admin.test. 1 1 1 1 600"))}
	}
	_ = w.WriteMsg(reply) // the resolver asks again
}

func TestATrunkIsFoundBySRVAndFailsOver(t *testing.T) {
	t.Parallel()
	z, socket, started := &zone{}, must(net.ListenPacket("udp", "127.0.0.1:0")), make(chan struct{})
	z.records.Store(&[]dns.RR{})
	server := &dns.Server{PacketConn: socket, Handler: z, NotifyStartedFunc: func() { close(started) }}
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })

	var asked int32
	play(t, fmt.Sprintf(`
phone alice
phones first second unregistered
config
  sip: {dns: ["%s"], response_timeout: 2s}
  trunks:
    - {name: carrier, uri: "sip:carrier.test", sources: ["$first.addr", "$second.addr"]}
  routes:
    - {prefix: "+", trunks: [carrier]}
start zone
alice -> INVITE sip:+441614960000@$domain
first <= INVITE sip:+441614960000@carrier.test 503
second <- INVITE
second answers alice
alice => second BYE
start counting
alice calls first sip:+441614960000@$domain 486
first drops all
alice calls second sip:+441614960000@$domain 486
`, socket.LocalAddr()), edgeOnly, hooks{
		"zone": func(r run) {
			records := []dns.RR{must(dns.NewRR("server.test. 600 A 127.0.0.1"))}
			for priority, source := range r.Config().Trunks[0].Sources {
				port := regexp.MustCompile(`\d+$`).FindString(source)
				records = append(records, must(dns.NewRR(fmt.Sprintf("_sip._udp.carrier.test. 600 SRV %d 0 %s server.test.", priority, port))))
			}
			z.records.Store(&records)
		},
		"counting": func(run) { asked = z.queries.Load() },
	})
	if now := z.queries.Load(); asked == 0 || now != asked {
		t.Errorf("the first call took %d queries, and the next two %d, which the cache should have answered", asked, now-asked)
	}
}
