// Package token signs what the edge hands to peers and must recognise when it
// comes back: Record-Route and Path entries, and Via branches. Any edge with
// the same secret can check them, with no state.
package token

import (
	"crypto/subtle"
	"encoding/base32"
	"encoding/binary"
	"hash/fnv"
	"net/netip"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Param is the URI parameter that holds a Route token.
const Param = "bt"

// End is one side of a dialog, as far as a token can hold it.
type End struct {
	Transport flow.Transport
	Remote    netip.AddrPort
	// Edge is the EdgeID of the edge that holds the flow.
	Edge uint16
	// NAT says that only the flow reaches this side, and Trunk that it is a trunk.
	NAT, Trunk bool
}

// EdgeID shortens an edge's name.
func EdgeID(name string) uint16 {
	h := fnv.New32a()
	h.Write([]byte(name))
	return uint16(h.Sum32())
}

// Route is what a Record-Route or Path entry says. Phones hold these for as long
// as their calls last, so the encoding is a stored format.
type Route struct {
	// Call says that an INVITE made the dialog, and Transit that this is its second pass.
	Call, Transit  bool
	Caller, Callee End
}

const (
	version   = 1
	macDigits = 16
)

var (
	encoding   = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)
	transports = []flow.Transport{"", flow.UDP, flow.TCP, flow.TLS, flow.WS, flow.WSS}
)

func bit(set bool, n int) byte {
	if set {
		return 1 << n
	}
	return 0
}

// Sign returns the token for a dialog with this Call-ID and caller's tag.
func (s *Secret) Sign(r Route, callID, callerTag string) string {
	b := append(make([]byte, 0, 48), version<<4|bit(r.Call, 0)|bit(r.Transit, 1))
	for _, end := range [...]End{r.Caller, r.Callee} {
		addr := end.Remote.Addr()
		b = append(b, byte(slices.Index(transports, end.Transport))|bit(end.NAT, 3)|bit(end.Trunk, 4)|bit(addr.Is6(), 5))
		if end.Transport != "" {
			b = binary.BigEndian.AppendUint16(b, end.Edge)
			b = append(binary.BigEndian.AppendUint16(b, end.Remote.Port()), addr.AsSlice()...)
		}
	}
	payload := encoding.EncodeToString(b)
	return payload + ident.Hash(macDigits, s.current(), "route", payload, callID, callerTag)
}

// Verify reads a token that Sign made for this Call-ID and tag.
func (s *Secret) Verify(text, callID, callerTag string) (Route, bool) {
	text = strings.ToLower(text)
	cut := len(text) - macDigits
	if cut <= 0 || !s.signed(text[cut:], "route", text[:cut], callID, callerTag) {
		return Route{}, false
	}
	b, err := encoding.DecodeString(text[:cut])
	if err != nil || len(b) < 3 || b[0]>>4 != version {
		return Route{}, false
	}
	r := Route{Call: b[0]&1 != 0, Transit: b[0]&2 != 0}
	b = b[1:]
	for _, end := range [...]*End{&r.Caller, &r.Callee} {
		flags := b[0] // the signature vouches for the length
		*end, b = End{Transport: transports[flags&7], NAT: flags&8 != 0, Trunk: flags&16 != 0}, b[1:]
		if size := 8 + 12*int(flags>>5&1); end.Transport != "" {
			addr, _ := netip.AddrFromSlice(b[4:size])
			end.Edge, end.Remote = binary.BigEndian.Uint16(b), netip.AddrPortFrom(addr, binary.BigEndian.Uint16(b[2:]))
			b = b[size:]
		}
	}
	return r, true
}

func (s *Secret) signed(mac string, parts ...string) bool {
	return slices.ContainsFunc(s.all(), func(key string) bool {
		want := ident.Hash(len(mac), append([]string{key}, parts...)...)
		return subtle.ConstantTimeCompare([]byte(mac), []byte(want)) == 1
	})
}

// A branch is the prefix, 16 digits that tell it from others, 8 for loop detection, and a signature.
const (
	branchPrefix = sipmsg.BranchPrefix + "-b"
	loopAt       = len(branchPrefix) + 16
	macAt        = loopAt + 8
	branchLength = macAt + 10
)

// Branch returns the branch for a request that is sent on. It follows from its
// inputs, so a request that is sent again after a crash is a retransmission.
// upstream is the Via that a response goes to next, or "".
func (s *Secret) Branch(callID, upstream, loop string, cause ...string) string {
	text := branchPrefix + ident.Hash(16, append(cause, callID)...) + ident.Hash(8, loop)
	return text + ident.Hash(branchLength-macAt, s.current(), "branch", text, callID, upstreamOf(upstream))
}

// Made reports whether a branch is one that Branch returned for this Call-ID and upstream Via.
func (s *Secret) Made(branch, callID, upstream string) bool {
	return len(branch) == branchLength && strings.HasPrefix(branch, branchPrefix) &&
		s.signed(branch[macAt:], "branch", branch[:macAt], callID, upstreamOf(upstream))
}

// Loops reports whether a branch that Branch made was for the same loop value (RFC 5393 section 4.2).
func Loops(branch, loop string) bool { return branch[loopAt:macAt] == ident.Hash(8, loop) }

// upstreamOf keeps the parts of a Via that say where a response goes, however a peer respells it.
func upstreamOf(value string) string {
	via := sipmsg.ParseVia(value)
	return strings.ToLower(via.SentBy()) + " " + via.Params.Get("received") + " " + via.Params.Get("rport")
}
