package sipmsg

import (
	"cmp"
	"net/netip"
	"strings"
)

// BranchPrefix starts every RFC 3261 branch.
const BranchPrefix = "z9hG4bK"

// Via is one hop of a request's path (RFC 3261 section 20.42).
type Via struct {
	Transport string
	// Host has no brackets, and Port is 0 if the header gives none.
	Host   string
	Port   uint16
	Params Params
}

// ParseVia reads one Via value. Host is "" if the value is malformed.
func ParseVia(s string) Via {
	head, params := cutParams(s)
	slash := strings.LastIndexByte(head, '/')
	rest := strings.TrimSpace(head[slash+1:])
	space := strings.IndexAny(rest, " \t")
	if slash < 0 || space < 0 || !IsToken(rest[:space]) {
		return Via{}
	}
	sentBy := rest[space+1:]
	if strings.ContainsAny(sentBy, " \t") {
		sentBy = strings.Join(strings.Fields(sentBy), "")
	}
	host, port, ok := splitHostPort(sentBy)
	if !ok {
		return Via{}
	}
	return Via{Transport: rest[:space], Host: host, Port: port, Params: params}
}

// Branch returns the branch parameter.
func (v Via) Branch() string { return v.Params.Get("branch") }

// SentBy returns host[:port].
func (v Via) SentBy() string { return joinHostPort(v.Host, v.Port) }

// Names reports whether the Via gives addr as its sender, which is not so behind NAT.
// The port counts only over UDP with rport, since otherwise a peer may send from any port.
func (v Via) Names(addr netip.AddrPort) bool {
	own, ok := literal(v.Host, v.Port, 5060)
	return ok && own.Addr() == addr.Addr() && (own.Port() == addr.Port() || !strings.EqualFold(v.Transport, "UDP") || !v.Params.Has("rport"))
}

// At returns addr with the Via's port, which defaults to 5060.
func (v Via) At(addr netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(addr, cmp.Or(v.Port, 5060))
}

func (v Via) String() string {
	return "SIP/2.0/" + v.Transport + " " + v.SentBy() + v.Params.Suffix()
}
