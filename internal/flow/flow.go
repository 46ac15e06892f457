// Package flow names the path between an edge and a peer (RFC 5626 section 3).
package flow

import (
	"fmt"
	"net/netip"
	"strings"
)

// Transport is a SIP transport in lower case.
type Transport string

// The transports that the edge speaks.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
	WS  Transport = "ws"
	WSS Transport = "wss"
)

// Reliable reports whether the transport is a stream, which needs no retransmissions.
func (t Transport) Reliable() bool { return t != UDP }

// Secure reports whether the transport is encrypted.
func (t Transport) Secure() bool { return t == TLS || t == WSS }

// Flow is a connection, or a pair of UDP addresses.
type Flow struct {
	// Edge names the edge that holds the socket.
	Edge      string
	Transport Transport
	// Local is the listener's advertised host:port. It identifies the listener,
	// also for a connection that the edge dialled.
	Local  string
	Remote netip.AddrPort
}

// IsZero reports whether f names no flow.
func (f Flow) IsZero() bool { return f.Transport == "" }

// String returns the stored form: transport,local,remote,edge.
func (f Flow) String() string {
	if f.IsZero() {
		return ""
	}
	return string(f.Transport) + "," + f.Local + "," + f.Remote.String() + "," + f.Edge
}

// Parse reads the form that String writes.
func Parse(s string) (Flow, error) {
	if s == "" {
		return Flow{}, nil
	}
	transport, rest, _ := strings.Cut(s, ",")
	local, rest, _ := strings.Cut(rest, ",")
	remote, edge, _ := strings.Cut(rest, ",")
	addr, err := netip.ParseAddrPort(remote)
	if err != nil {
		return Flow{}, fmt.Errorf("flow %q: %w", s, err)
	}
	return Flow{Edge: edge, Transport: Transport(transport), Local: local, Remote: addr}, nil
}

// MarshalText implements encoding.TextMarshaler.
func (f Flow) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (f *Flow) UnmarshalText(text []byte) (err error) {
	*f, err = Parse(string(text))
	return err
}

// Plausible reports whether a peer that is heard from source could really be at
// the address that it names. A private address from a public source is behind NAT.
func Plausible(named, source netip.Addr) bool {
	if named.IsLoopback() || source.IsLoopback() {
		return named.IsLoopback() == source.IsLoopback()
	}
	return named.IsGlobalUnicast() && (!named.IsPrivate() || source.IsPrivate())
}
