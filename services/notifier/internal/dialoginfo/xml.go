package dialoginfo

import (
	"bytes"
	"encoding/xml"
	"strings"

	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// The elements of RFC 4235 section 4.4, in the order that its schema asks for.
type document struct {
	XMLName xml.Name `xml:"urn:ietf:params:xml:ns:dialog-info dialog-info"`
	Version uint32   `xml:"version,attr"`
	State   string   `xml:"state,attr"`
	Entity  string   `xml:"entity,attr"`
	Dialogs []dialog `xml:"dialog"`
}

type dialog struct {
	ID         string            `xml:"id,attr"`
	CallID     string            `xml:"call-id,attr,omitempty"`
	LocalTag   string            `xml:"local-tag,attr,omitempty"`
	RemoteTag  string            `xml:"remote-tag,attr,omitempty"`
	Direction  schemas.Direction `xml:"direction,attr,omitempty"`
	State      state             `xml:"state"`
	Replaces   *replaces         `xml:"replaces"`
	ReferredBy string            `xml:"referred-by,omitempty"`
	Local      *participant      `xml:"local"`
	Remote     *participant      `xml:"remote"`
}

type state struct {
	Event schemas.LegReason `xml:"event,attr,omitempty"`
	Code  int               `xml:"code,attr,omitempty"`
	Value schemas.LegState  `xml:",chardata"`
}

type replaces struct {
	CallID    string `xml:"call-id,attr"`
	LocalTag  string `xml:"local-tag,attr"`
	RemoteTag string `xml:"remote-tag,attr"`
}

type participant struct {
	Identity *identity `xml:"identity"`
	Target   *target   `xml:"target"`
}

type identity struct {
	Display string `xml:"display,attr,omitempty"`
	URI     string `xml:",chardata"`
}

type target struct {
	URI   string `xml:"uri,attr"`
	Param *param `xml:"param"`
}

type param struct {
	Name  string `xml:"pname,attr"`
	Value string `xml:"pval,attr"`
}

// longestName is about what a phone's display shows, in characters.
const longestName = 40

// brief returns what names a dialog and gives its state.
func brief(l *Leg) dialog {
	d := dialog{
		ID: l.ID, CallID: l.CallID, LocalTag: l.LocalTag, RemoteTag: l.RemoteTag, Direction: l.Direction,
		State: state{Event: l.Reason, Value: l.State},
	}
	if l.Status >= 100 && l.Status <= 699 {
		d.State.Code = l.Status
	}
	return d
}

// detailed adds what pickup and a phone's display need (RFC 5359 section 2.16).
func detailed(l *Leg) dialog {
	d := brief(l)
	if l.State == schemas.LegTerminated {
		return d
	}
	d.Replaces, d.ReferredBy = (*replaces)(l.Replaces), anyURI(l.ReferredBy)
	d.Local, d.Remote = describe(l.Party, "", l.Contact), describe(l.Remote, l.RemoteName, l.RemoteContact)
	if d.Local.Target != nil && l.State == schemas.LegConfirmed {
		d.Local.Target.Param = rendering(!l.Holding)
	}
	if d.Remote.Target != nil && l.Held {
		d.Remote.Target.Param = rendering(false)
	}
	return d
}

func describe(uri, name, contact string) *participant {
	p := &participant{}
	if uri != "" {
		runes := []rune(name)
		p.Identity = &identity{Display: string(runes[:min(len(runes), longestName)]), URI: anyURI(uri)}
	}
	if contact != "" {
		p.Target = &target{URI: contact}
	}
	return p
}

// rendering says whether a party plays the media that it gets (RFC 4235 section 5.2).
func rendering(on bool) *param {
	if on {
		return &param{"+sip.rendering", "yes"}
	}
	return &param{"+sip.rendering", "no"}
}

// anyURI escapes what phones put into a SIP URI and a schema's URI type refuses.
func anyURI(uri string) string {
	if strings.Contains(uri, "%") && sipmsg.Unescape(uri) == uri { // a percent sign that starts no escape
		uri = strings.ReplaceAll(uri, "%", "%25")
	}
	return strings.ReplaceAll(uri, "#", "%23")
}

// lean returns the dialogs without what a watcher can best do without.
func lean(dialogs []dialog) []dialog {
	out := make([]dialog, len(dialogs))
	for i, d := range dialogs {
		if d.Local != nil {
			d.Local = &participant{Target: d.Local.Target}
		}
		if d.Remote != nil && d.Remote.Identity != nil {
			d.Remote = &participant{Identity: &identity{URI: d.Remote.Identity.URI}, Target: d.Remote.Target}
		}
		out[i] = d
	}
	return out
}

func marshal(prefix string, element any) []byte {
	b := bytes.NewBufferString(prefix)
	_ = xml.NewEncoder(b).Encode(element) // plain structs into memory
	return b.Bytes()
}
