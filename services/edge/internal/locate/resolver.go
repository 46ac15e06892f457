package locate

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	queryTimeout = time.Second
	queryRounds  = 2
	cacheSize    = 10000
	// Every answer is kept for a moment, so that a busy trunk does not cost a query a call.
	shortestTTL, longestTTL = time.Second, time.Hour
	// Absence is kept only briefly, so that a corrected zone soon takes effect.
	negativeTTL = 30 * time.Second
	failureTTL  = 5 * time.Second
	// staleLimit is how long an expired answer stands in while no name server answers (RFC 8767).
	staleLimit = time.Hour
)

// Resolver asks DNS and remembers the answers. It is safe for concurrent use.
type Resolver struct {
	servers []string
	system  *dns.ClientConfig
	hosts   map[string][]netip.Addr
	now     func() time.Time

	mu    sync.Mutex
	cache map[question]answer
}

type question struct {
	name string
	kind uint16
}

type answer struct {
	records []dns.RR
	err     error
	// expires is when to ask again, and useless when the records can no longer stand in.
	expires, useless time.Time
}

// New returns a resolver that asks servers, given as ip:port. With none it takes
// the servers and the search list of /etc/resolv.conf. It reads /etc/hosts once.
func New(servers []string) *Resolver { return newResolver(servers, "/etc/resolv.conf", "/etc/hosts") }

func newResolver(servers []string, resolvConf, hostsFile string) *Resolver {
	r := &Resolver{servers: servers, system: &dns.ClientConfig{}, hosts: readHosts(hostsFile), now: time.Now, cache: map[question]answer{}}
	if len(servers) > 0 {
		return r
	}
	if system, err := dns.ClientConfigFromFile(resolvConf); err == nil {
		r.system = system
		for _, server := range system.Servers {
			r.servers = append(r.servers, net.JoinHostPort(server, system.Port))
		}
	}
	if len(r.servers) == 0 {
		r.servers = []string{"127.0.0.1:53"} // as resolv.conf(5) has it
	}
	return r
}

func readHosts(path string) map[string][]netip.Addr {
	hosts := map[string][]netip.Addr{}
	text, _ := os.ReadFile(path) // an image may have no such file
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(strings.ToLower(line))
		if len(fields) < 2 {
			continue
		}
		if addr, err := netip.ParseAddr(fields[0]); err == nil {
			for _, name := range fields[1:] {
				hosts[name] = append(hosts[name], addr.Unmap())
			}
		}
	}
	for _, addrs := range hosts {
		slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	}
	return hosts
}

// host returns the addresses of a name that needs no DNS (RFC 6761 section 6.3).
func (r *Resolver) host(name string) []netip.Addr {
	if name = strings.TrimSuffix(name, "."); name == "localhost" || strings.HasSuffix(name, ".localhost") {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	}
	return r.hosts[name]
}

func (r *Resolver) cached(q question) (a answer, fresh bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a = r.cache[q]
	return a, r.now().Before(a.expires)
}

func (r *Resolver) lookup(ctx context.Context, q question) ([]dns.RR, error) {
	a, fresh := r.cached(q)
	if fresh {
		return a.records, a.err
	}
	reply, err := r.query(ctx, q)
	switch now := r.now(); {
	case err == nil:
		expires := now.Add(ttlOf(reply))
		a = answer{records: reply.Answer, expires: expires, useless: expires.Add(staleLimit)}
	case ctx.Err() != nil:
		return nil, ctx.Err() // says nothing about the name
	case now.Before(a.useless):
		a.expires = now.Add(failureTTL)
	default:
		a = answer{err: err, expires: now.Add(failureTTL)}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for victim := range r.cache { // map order makes this a random one
		if len(r.cache) < cacheSize {
			break
		}
		delete(r.cache, victim)
	}
	r.cache[q] = a
	return a.records, a.err
}

func ttlOf(reply *dns.Msg) time.Duration {
	ttl := longestTTL
	if !slices.ContainsFunc(reply.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeCNAME }) {
		ttl = negativeTTL
	}
	for _, rr := range reply.Answer {
		ttl = min(ttl, time.Duration(rr.Header().Ttl)*time.Second)
	}
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok { // RFC 2308 section 5
			ttl = min(ttl, time.Duration(min(soa.Minttl, soa.Hdr.Ttl))*time.Second)
		}
	}
	return max(ttl, shortestTTL)
}

func (r *Resolver) query(ctx context.Context, q question) (reply *dns.Msg, err error) {
	const safeUDPSize = 1232
	for range queryRounds {
		for _, server := range r.servers {
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			request := new(dns.Msg).SetQuestion(q.name, q.kind).SetEdns0(safeUDPSize, false)
			if reply, err = exchange(ctx, "udp", server, request); reply != nil && reply.Truncated {
				reply, err = exchange(ctx, "tcp", server, request)
			}
			if err == nil && (reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError) {
				return reply, nil
			} else if err == nil {
				err = fmt.Errorf("name server %s answered %s", server, dns.RcodeToString[reply.Rcode])
			}
		}
	}
	return nil, err
}

func exchange(ctx context.Context, network, server string, request *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: queryTimeout}
	conn, err := client.DialContext(ctx, server)
	if err != nil {
		return nil, err
	}
	// The client heeds a context's deadline, but not its cancellation. Only the
	// context may end the wait early, or its deadline would be cached as the server's failure.
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	reply, _, err := client.ExchangeWithConnContext(context.WithoutCancel(ctx), request, conn)
	return reply, err
}
