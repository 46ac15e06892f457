package scripted

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Dialog is this phone's side of a dialog. A request that makes none, such as MESSAGE, has one too.
type Dialog struct {
	phone *Phone
	// root is the first dialog of the request that made this one. They differ for a fork.
	root *Dialog

	callID, localTag, remoteTag string
	local, remote               string // the From and To values
	target                      string
	route                       []string
	// contacts are the URIs at which requests may arrive: more than one while a refresh is under way.
	contacts            []string
	localSeq, remoteSeq uint32
	hasRemoteSeq        bool
	method              string
	initiator           bool
	confirmed, ended    bool

	inviting  *Tx      // the last INVITE sent
	invites   []*Tx    // received, newest last
	refers    []uint32 // the CSeq of each REFER sent
	lastRefer uint32   // the CSeq of the last REFER received
	rack      string   // what the next PRACK acknowledges
	media     media
}

// State is a dialog at one moment.
type State struct {
	CallID, LocalTag, RemoteTag string
	// Remote is the other side's URI in From or To, and Target its Contact.
	Remote, Target      string
	LocalSeq, RemoteSeq uint32
	Route               []string
	// Method is that of the request that made the dialog.
	Method    string
	Initiator bool
	// Ended is set by a failure or a BYE. A refer subscription may still use the dialog.
	Confirmed, Ended bool
	// Inviting is set while an INVITE of this phone's has no final response, so that another would be glare.
	Inviting bool
	// Local and Far are the descriptions last agreed on, and nil before that.
	Local, Far *Session
	// Media is the IP address that this phone puts in its descriptions, and Origin the o= value for a changed one.
	Media, Origin string
}

// State returns the dialog as it is now.
func (d *Dialog) State() State { return locked(d.phone, d.state) }

func (d *Dialog) state() State {
	return State{
		CallID: d.callID, LocalTag: d.localTag, RemoteTag: d.remoteTag, Remote: wire.URI(d.remote), Target: d.target,
		LocalSeq: d.localSeq, RemoteSeq: d.remoteSeq, Route: d.route, Method: d.method, Initiator: d.initiator,
		Confirmed: d.confirmed, Ended: d.ended, Local: d.media.local, Far: d.media.far,
		Media: d.media.ip, Origin: d.media.origin(1), Inviting: d.inviting != nil && d.inviting.status < 200,
	}
}

// Replaces returns the Replaces value that names this dialog to the other side (RFC 3891 section 6.1).
func (s State) Replaces() string {
	return s.CallID + ";to-tag=" + s.RemoteTag + ";from-tag=" + s.LocalTag
}

// Root returns the dialog that stands for all forks of one request.
func (d *Dialog) Root() *Dialog { return d.root }

// Calls returns the INVITE dialogs that have not ended. Of a request that forked, a confirmed dialog hides the early ones.
func (p *Phone) Calls() []State {
	p.mu.Lock()
	defer p.mu.Unlock()
	var states []State
	for _, family := range p.dialogs {
		for _, d := range family {
			beaten := !d.confirmed && slices.ContainsFunc(family, func(o *Dialog) bool { return o.root == d.root && o.confirmed })
			if d.method == "INVITE" && !d.ended && !beaten {
				states = append(states, d.state())
			}
		}
	}
	return states
}

// Find returns the dialog with these identifiers, or nil.
func (p *Phone) Find(callID, localTag, remoteTag string) *Dialog {
	return locked(p, func() *Dialog { return p.find(callID, localTag, remoteTag) })
}

func (p *Phone) find(callID, localTag, remoteTag string) *Dialog {
	for _, d := range slices.Backward(p.dialogs[callID]) {
		if d.localTag == localTag && d.remoteTag == remoteTag {
			return d
		}
	}
	return nil
}

// newDialog starts each phone's numbers far apart, so that a mix-up of the two directions shows.
func (p *Phone) newDialog(target string) *Dialog {
	d := &Dialog{
		phone: p, callID: unique() + "@" + p.cfg.Name + ".invalid", localTag: p.cfg.Name + "-" + unique(),
		local: "<" + p.aor() + ">", remote: "<" + target + ">", target: target,
		localSeq: 100 * (1 + rand.Uint32N(90)), initiator: true, media: newMedia(),
	}
	d.root = d
	return d
}

func (p *Phone) keep(d *Dialog) { p.dialogs[d.callID] = append(p.dialogs[d.callID], d) }

// fork returns a dialog of the same initial request that has seen no response yet.
func (d *Dialog) fork(localTag, remoteTag string, request *wire.Message) *Dialog {
	f := *d
	f.localTag, f.remoteTag, f.confirmed, f.ended = localTag, remoteTag, false, false
	f.contacts, f.invites, f.refers = slices.Clone(d.contacts), slices.Clone(d.invites), slices.Clone(d.refers)
	f.media = media{ip: d.media.ip, wish: d.media.wish, sent: d.media.sent}
	if d.initiator {
		f.localSeq, f.hasRemoteSeq = request.Seq(), false
	} else {
		f.remoteSeq, f.media.seen = request.Seq(), d.media.seen
	}
	d.phone.keep(&f)
	return &f
}

// branch returns the dialog of d's initial request that has this remote tag, and makes it if need be.
func (d *Dialog) branch(remoteTag string, request *wire.Message) *Dialog {
	if d.remoteTag == "" {
		d.remoteTag = remoteTag
	}
	for _, known := range d.phone.dialogs[d.callID] {
		if known.root == d.root && known.remoteTag == remoteTag {
			return known
		}
	}
	return d.fork(d.localTag, remoteTag, request)
}

func (d *Dialog) end() {
	p := d.phone
	if !d.ended && !p.cfg.Record {
		// A refer subscription may outlast the call by a target's whole ringing time.
		p.after(8*timeout, func() {
			if p.dialogs[d.callID] = slices.DeleteFunc(p.dialogs[d.callID], func(o *Dialog) bool { return o == d }); len(p.dialogs[d.callID]) == 0 {
				delete(p.dialogs, d.callID)
			}
		})
	}
	d.ended = true
}

// endUnanswered ends the forks of d's request that got no 2xx.
func (d *Dialog) endUnanswered() {
	for _, fork := range d.phone.dialogs[d.callID] {
		if fork.root == d.root && !fork.confirmed {
			fork.end()
		}
	}
}

// MakesDialog reports whether a request with this method can start a dialog.
func MakesDialog(method string) bool {
	return method == "INVITE" || method == "SUBSCRIBE" || method == "REFER"
}

func carriesContact(method string) bool {
	return MakesDialog(method) || method == "UPDATE" || method == "NOTIFY"
}

func (d *Dialog) request(method string) *wire.Message {
	p := d.phone
	m := &wire.Message{Method: method, URI: d.target}
	m.Add("Via", p.via())
	m.Add("Max-Forwards", "70")
	// A phone may also play a proxy in front of itself, by a Record-Route with its own address.
	route := d.route
	for len(route) > 0 && p.isOwn(route[0]) {
		route = route[1:]
	}
	m.Add("Route", route...)
	m.Add("From", wire.WithParam(d.local, "tag", d.localTag))
	m.Add("To", wire.WithParam(d.remote, "tag", d.remoteTag))
	m.Add("Call-ID", d.callID)
	m.Add("CSeq", fmt.Sprint(d.localSeq+1, " ", method))
	if carriesContact(method) {
		m.Add("Contact", p.dialogContact())
	}
	if MakesDialog(method) || method == "REGISTER" {
		p.advertise(m)
	}
	if method == "PRACK" {
		m.Add("RAck", d.rack)
	}
	return m
}

func (p *Phone) isOwn(route string) bool {
	_, host := wire.UserHost(wire.URI(route))
	return host == p.sockets.addr
}

func (p *Phone) advertise(m *wire.Message) {
	for _, h := range []wire.Header{{Name: "Allow", Value: p.cfg.Allow}, {Name: "Supported", Value: p.cfg.Supported}} {
		if h.Value != "none" {
			m.Add(h.Name, h.Value)
		}
	}
}

// offerContact notes a Contact that this phone has sent. Once settled, it is the only valid one.
func (d *Dialog) offerContact(m *wire.Message, settled bool) {
	uri := wire.URI(m.Get("Contact"))
	switch {
	case uri == "":
	case settled:
		d.contacts = []string{uri}
	case !slices.Contains(d.contacts, uri):
		d.contacts = append(d.contacts, uri)
	}
}

func (d *Dialog) refreshTarget(m *wire.Message) {
	if _, method := m.CSeq(); carriesContact(method) && m.Get("Contact") != "" {
		d.target = wire.URI(m.Get("Contact"))
	}
}

// noteEnd ends the dialog if this request is the last of its usage.
func (d *Dialog) noteEnd(m *wire.Message) {
	terminated := m.Method == "NOTIFY" && strings.EqualFold(wire.Bare(m.Get("Subscription-State")), "terminated")
	if m.Method == "BYE" || (terminated && d.method != "INVITE" && strings.EqualFold(wire.Bare(m.Get("Event")), "refer") == (d.method == "REFER")) {
		d.end()
	}
}
