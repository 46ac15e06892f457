package proxy

import (
	"slices"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/digest"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
)

// allowed lists the methods that the edge takes when it stands in for a party.
const allowed = "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, INFO, REFER, NOTIFY, SUBSCRIBE"

// ownURI returns the URI of the listener behind a flow.
func ownURI(f flow.Flow, user string) string {
	if user != "" {
		user += "@"
	}
	if f.Transport == flow.UDP {
		return "sip:" + user + f.Local
	}
	return "sip:" + user + f.Local + ";transport=" + string(f.Transport)
}

func ownContact(f flow.Flow) string { return "<" + ownURI(f, "baton") + ">" }

func ownRouteHeader(f flow.Flow, signed string) string {
	return "<" + ownURI(f, "") + ";lr;" + token.Param + "=" + signed + ">"
}

// recordRoute adds one entry, or one for each side where they differ (RFC 5658).
func recordRoute(m *sipmsg.Message, in, out flow.Flow, signed string) {
	if in.Transport != out.Transport || in.Local != out.Local {
		m.Push("Record-Route", ownRouteHeader(in, signed))
	}
	m.Push("Record-Route", ownRouteHeader(out, signed))
}

// pushVia adds the edge's Via, whose branch follows from cause.
func (p *Proxy) pushVia(m *sipmsg.Message, f flow.Flow, loop string, cause ...string) {
	m.Push("Via", viaFor(f, p.Secret.Branch(m.CallID(), m.First("Via"), loop, cause...)))
}

func viaFor(f flow.Flow, branch string) string {
	return "SIP/2.0/" + strings.ToUpper(string(f.Transport)) + " " + f.Local + ";rport;branch=" + branch
}

// ownRoute is a signed Route that a request came with.
type ownRoute struct {
	token.Route
	signed string
	// toCallee says which way the request goes, and path that the Route came from a Path header.
	toCallee, path bool
}

// pathID stands in for the Call-ID in a Path's token, which serves every call to that phone.
const pathID = "path"

// takeRoute removes the edge's own Routes, and keeps what a signed one says (RFC 3261 section 16.4).
func (p *Proxy) takeRoute(in *incoming) {
	if in.route != nil {
		return
	}
	if routes := in.List("Route"); len(routes) > 0 && strings.Contains(in.URI, token.Param+"=") { // from a strict router
		in.Set("Route", append([]string{"<" + in.URI + ">"}, routes[:len(routes)-1]...)...)
		in.URI = sipmsg.ParseAddress(routes[len(routes)-1]).URI
	}
	for in.Has("Route") {
		u, _ := sipmsg.ParseURI(sipmsg.ParseAddress(in.First("Route")).URI)
		signed := u.Params.Get(token.Param)
		if in.route != nil && signed != in.route.signed {
			return // it belongs to the call's next pass
		}
		if in.route == nil && signed != "" {
			in.route = p.verifyRoute(in, signed)
		}
		if in.route == nil && !p.router.IsSelf(u) {
			return
		}
		in.Pop("Route")
	}
}

func (p *Proxy) verifyRoute(in *incoming, signed string) *ownRoute {
	if r, ok := p.Secret.Verify(signed, in.callID, in.FromTag()); ok {
		return &ownRoute{Route: r, signed: signed, toCallee: true}
	} else if r, ok := p.Secret.Verify(signed, in.callID, in.ToTag()); ok {
		return &ownRoute{Route: r, signed: signed}
	} else if r, ok := p.Secret.Verify(signed, pathID, ""); ok && in.ToTag() == "" {
		return &ownRoute{Route: r, signed: signed, toCallee: true, path: true}
	}
	return nil
}

func endOf(f flow.Flow, nat bool, account config.Account) token.End {
	_, trunk := account.Trunk()
	return token.End{Transport: f.Transport, Remote: f.Remote, Edge: token.EdgeID(f.Edge), NAT: nat, Trunk: trunk}
}

// flowOf returns the flow that a token names, without its listener if another edge holds it.
func (p *Proxy) flowOf(end token.End) flow.Flow {
	f, _ := p.Net.Outbound(end.Transport, end.Remote)
	if end.Edge != token.EdgeID(p.name) {
		if name := p.Peers.Find(func(name string) bool { return token.EdgeID(name) == end.Edge }); name != "" {
			f.Edge = name
		}
	}
	return f
}

// checkForwardable applies RFC 3261 section 16.3, and refuses a request that fails it.
func (p *Proxy) checkForwardable(in *incoming) bool {
	if hops, ok := in.Number("Max-Forwards"); ok && hops == 0 {
		p.refuse(in, 483)
		return false
	}
	unknown := slices.DeleteFunc(in.List("Proxy-Require"), func(tag string) bool { return tag == "pref" || tag == "callerpref" })
	if len(unknown) > 0 && in.Method != sipmsg.Ack {
		p.refuse(in, 420, sipmsg.Header{Name: "Unsupported", Value: strings.Join(unknown, ", ")})
		return false
	}
	return true
}

// onward returns the copy of a request to send on (RFC 3261 section 16.6).
func (p *Proxy) onward(req *sipmsg.Message, from config.Account) *sipmsg.Message {
	out := req.Clone()
	hops, ok := out.Number("Max-Forwards")
	if !ok {
		hops = 71
	}
	out.Set("Max-Forwards", strconv.Itoa(min(hops, 256)-1))
	// The PBX checks its own users' credentials, and its realm may well be Baton's.
	if p.guarded && req.Method != sipmsg.Register && !routing.AtPBX(p.cfg, from) {
		digest.Strip(out, p.router.Name)
	}
	p.distrust(out, from)
	return out
}

// backward returns the copy of a response to send back. Its Vias and CSeq come
// from the stored request, however that was rewritten on its way.
func backward(res, req *sipmsg.Message) *sipmsg.Message {
	out := res.Clone()
	out.Set("Via", req.Lines("Via")...)
	out.Set("CSeq", req.Get("CSeq"))
	return out
}

// identifying are the headers that would tell a party who is really at the other end.
var identifying = []string{"P-Asserted-Identity", "P-Preferred-Identity", "Remote-Party-ID", "Identity", "Reply-To", "Organization", "Authorization", "Proxy-Authorization"}

// strictRoute rewrites a request whose next hop is an RFC 2543 proxy (RFC 3261 section 16.6 step 6).
func strictRoute(m *sipmsg.Message) {
	next := sipmsg.ParseAddress(m.First("Route")).URI
	if u, err := sipmsg.ParseURI(next); err == nil && !u.Params.Has("lr") {
		m.Set("Route", append(m.List("Route")[1:], "<"+m.URI+">")...)
		m.URI = next
	}
}

// offerRefer tells a trunk that it may send REFER, since Baton can carry one out for any party.
func (p *Proxy) offerRefer(m *sipmsg.Message, to config.Account) {
	if _, trunk := to.Trunk(); trunk && m.Has("Allow") && !m.Lists("Allow", sipmsg.Refer) && p.cfg.Peer(to).Refer == config.ReferManage {
		m.Set("Allow", strings.Join(append(m.List("Allow"), sipmsg.Refer), ", "))
	}
}
