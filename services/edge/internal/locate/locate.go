// Package locate finds the servers behind a SIP URI (RFC 3263).
package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Hop is one place to try.
type Hop struct {
	Transport flow.Transport
	Addr      netip.AddrPort
	// ServerName is what a TLS certificate must cover: the URI's own host, never a
	// name that DNS led to (RFC 5922 section 4). It is "" for an IP address.
	ServerName string
}

// ErrNotFound is returned when DNS says that a name has no SIP server.
var ErrNotFound = errors.New("DNS has no address for it")

// mostRecords bounds the work that one DNS answer can cause.
const mostRecords = 16

// service is how DNS names a transport.
type service struct {
	transport  flow.Transport
	naptr, srv string
}

// services are in order of preference. WebSockets are absent, since the edge dials none.
var services = []service{
	{flow.UDP, "SIP+D2U", "_sip._udp."},
	{flow.TCP, "SIP+D2T", "_sip._tcp."},
	{flow.TLS, "SIPS+D2T", "_sips._tcp."},
}

var defaultPorts = map[flow.Transport]uint16{flow.UDP: 5060, flow.TCP: 5060, flow.TLS: 5061, flow.WS: 80, flow.WSS: 443}

// Resolve returns at least one hop, in the order to try them.
func (r *Resolver) Resolve(ctx context.Context, u sipmsg.URI) ([]Hop, error) {
	s := search{resolver: r, ask: func(q question) ([]dns.RR, error) { return r.lookup(ctx, q) }}
	hops := s.locate(u)
	if len(hops) == 0 {
		return nil, fmt.Errorf("locate %s: %w", cmp.Or(u.Host, u.Scheme), cmp.Or(s.err, ErrNotFound))
	}
	return hops, nil
}

// Cached is Resolve without waiting. It returns false unless it knows a hop.
func (r *Resolver) Cached(u sipmsg.URI) ([]Hop, bool) {
	complete := true
	s := search{resolver: r, ask: func(q question) ([]dns.RR, error) {
		a, fresh := r.cached(q)
		complete = complete && fresh
		return a.records, a.err
	}}
	if hops := s.locate(u); complete && len(hops) > 0 {
		return hops, true
	}
	return nil, false
}

// search is one run of RFC 3263 section 4. A query that fails counts as empty,
// since some resolvers mishandle NAPTR or AAAA and answer the rest.
type search struct {
	resolver   *Resolver
	ask        func(question) ([]dns.RR, error)
	serverName string
	// err is the first failure.
	err error
}

func (s *search) locate(u sipmsg.URI) []Hop {
	transport, explicit, err := transportOf(u)
	if s.err = err; err != nil {
		return nil
	}
	if _, err := netip.ParseAddr(u.Host); err != nil {
		s.serverName = strings.ToLower(strings.TrimSuffix(u.Host, "."))
	}
	target := cmp.Or(strings.Trim(u.Params.Get("maddr"), "[]"), u.Host)
	port := cmp.Or(u.Port, defaultPorts[transport])
	if addr, err := netip.ParseAddr(target); err == nil {
		return []Hop{{transport, netip.AddrPortFrom(addr.Unmap(), port), s.serverName}}
	}
	target = strings.ToLower(target)
	if addrs := s.resolver.host(target); len(addrs) > 0 {
		return s.hops(transport, addrs, port)
	}
	if _, ok := dns.IsDomainName(target); !ok {
		return nil
	}
	usable := slices.DeleteFunc(slices.Clone(services), func(svc service) bool {
		return (explicit || transport.Secure()) && svc.transport != transport
	})
	for _, name := range s.resolver.system.NameList(target) {
		if u.Port == 0 {
			if hops, listed := s.byService(name, usable, explicit); listed {
				return hops
			}
		}
		if hops := s.hops(transport, s.addresses(name), port); len(hops) > 0 {
			return hops
		}
	}
	return nil
}

// transportOf returns the transport that the URI names, or else its default.
func transportOf(u sipmsg.URI) (t flow.Transport, explicit bool, err error) {
	if u.Scheme != "sip" && u.Scheme != "sips" {
		return "", false, errors.New("only a sip or sips URI names a server")
	}
	t = flow.Transport(strings.ToLower(u.Params.Get("transport")))
	explicit = t != ""
	switch secure := u.Scheme == "sips"; {
	case secure && (t == "" || t == flow.TCP):
		t = flow.TLS
	case secure && t == flow.WS:
		t = flow.WSS
	case t == "":
		t = flow.UDP
	case defaultPorts[t] == 0 || (secure && t == flow.UDP):
		err = fmt.Errorf("transport %q cannot carry a %s URI", t, u.Scheme)
	}
	return t, explicit, err
}

// byService follows NAPTR and SRV. If SRV lists the domain, its own address is not to be tried.
func (s *search) byService(name string, usable []service, explicit bool) (hops []Hop, listed bool) {
	follow := func(transport flow.Transport, srvName string) {
		for _, srv := range byPriority(records[*dns.SRV](s, srvName, dns.TypeSRV)) {
			if listed = true; srv.Target != "." && len(hops) < mostRecords {
				hops = append(hops, s.hops(transport, s.addresses(srv.Target), srv.Port)...)
			}
		}
	}
	if !explicit {
		naptrs := records[*dns.NAPTR](s, name, dns.TypeNAPTR)
		slices.SortStableFunc(naptrs, func(a, b *dns.NAPTR) int {
			return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
		})
		for _, naptr := range naptrs[:min(len(naptrs), mostRecords)] {
			for _, svc := range usable {
				if strings.EqualFold(naptr.Flags, "s") && strings.EqualFold(naptr.Service, svc.naptr) {
					follow(svc.transport, naptr.Replacement)
				}
			}
		}
	}
	if !listed {
		for _, svc := range usable {
			follow(svc.transport, svc.srv+name)
		}
	}
	return hops, listed
}

// byPriority orders records by RFC 2782: by priority, and within one at random by weight.
func byPriority(srvs []*dns.SRV) []*dns.SRV {
	// Sorting by exponential variates over weights is the same as drawing by weight.
	const almostNever = 0.001
	draws := make(map[*dns.SRV]float64, len(srvs))
	for _, srv := range srvs {
		draws[srv] = rand.ExpFloat64() / max(float64(srv.Weight), almostNever)
	}
	slices.SortFunc(srvs, func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(draws[a], draws[b]))
	})
	return srvs[:min(len(srvs), mostRecords)]
}

// addresses puts IPv4 first, which more SIP networks route.
func (s *search) addresses(name string) []netip.Addr {
	addrs := s.resolver.host(strings.ToLower(name))
	if len(addrs) > 0 {
		return addrs
	}
	add := func(ip []byte) {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			addrs = append(addrs, addr.Unmap())
		}
	}
	for _, a := range records[*dns.A](s, name, dns.TypeA) {
		add(a.A)
	}
	for _, aaaa := range records[*dns.AAAA](s, name, dns.TypeAAAA) {
		add(aaaa.AAAA)
	}
	return addrs
}

func (s *search) hops(transport flow.Transport, addrs []netip.Addr, port uint16) []Hop {
	hops := make([]Hop, min(len(addrs), mostRecords))
	for i := range hops {
		hops[i] = Hop{transport, netip.AddrPortFrom(addrs[i], port), s.serverName}
	}
	return hops
}

// records returns a slice of the caller's own, without the CNAMEs that led to its records.
func records[T dns.RR](s *search, name string, kind uint16) []T {
	all, err := s.ask(question{strings.ToLower(name), kind})
	s.err = cmp.Or(s.err, err)
	var found []T
	for _, rr := range all {
		if record, ok := rr.(T); ok {
			found = append(found, record)
		}
	}
	return found
}
