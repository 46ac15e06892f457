// Package reginfo writes the documents of the registration event package (RFC
// 3680), with the public GRUUs of RFC 5628. Each is full state, and lists a
// contact that has gone once more, as terminated.
package reginfo

import (
	"cmp"
	"encoding/xml"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/ident"
)

// ContentType is the media type of the documents.
const ContentType = "application/reginfo+xml"

// The elements of RFC 3680 section 5.4.
type document struct {
	XMLName      xml.Name     `xml:"urn:ietf:params:xml:ns:reginfo reginfo"`
	GRUUs        string       `xml:"xmlns:gr,attr"`
	Version      uint32       `xml:"version,attr"`
	State        string       `xml:"state,attr"`
	Registration registration `xml:"registration"`
}

type registration struct {
	AOR      string    `xml:"aor,attr"`
	ID       string    `xml:"id,attr"`
	State    string    `xml:"state,attr"`
	Contacts []contact `xml:"contact"`
}

type contact struct {
	ID      string  `xml:"id,attr"`
	State   string  `xml:"state,attr"`
	Event   string  `xml:"event,attr"`
	Expires int     `xml:"expires,attr,omitempty"`
	Q       string  `xml:"q,attr,omitempty"`
	CallID  string  `xml:"callid,attr,omitempty"`
	CSeq    uint32  `xml:"cseq,attr,omitempty"`
	URI     string  `xml:"uri"`
	Params  []param `xml:"unknown-param"`
	GRUU    *gruu   `xml:"gr:pub-gruu"`
}

type param struct {
	Name  string `xml:"name,attr"`
	Value string `xml:",chardata"`
}

type gruu struct {
	URI string `xml:"uri,attr"`
}

// View is a watcher's position.
type View struct {
	// AOR is the watched address. Device, if set, narrows it to the phone with this GRUU.
	AOR, Device string
	Version     uint32
	// Full asks for a document even if nothing has changed.
	Full bool
	// Shown holds "DIGEST EVENT URI" for each contact that the watcher believes to be active, by id.
	Shown map[string]string
}

// Update is the next document for a watcher.
type Update struct {
	// Body is nil if there is nothing to say.
	Body  []byte
	Shown map[string]string
	// Lapse is when the first of the contacts expires, or zero.
	Lapse time.Time
}

// Next returns the next document, given the address's bindings, expired ones included.
func Next(v View, bindings []binding.Binding, now time.Time) Update {
	u := Update{Shown: map[string]string{}}
	reg := registration{AOR: v.AOR, ID: ident.Hash(8, v.AOR), State: "init"}
	removed := map[string]bool{}
	for _, b := range bindings {
		id := contactID(&b)
		if v.Device != "" && b.GRUU != v.Device {
			continue
		} else if !b.Expires.After(now) {
			removed[id] = !b.Expires.After(b.Updated)
			continue
		}
		c := active(id, &b, now)
		digest := ident.Hash(8, b.URI, b.CallID, strconv.FormatUint(uint64(b.CSeq), 10))
		if before, event, _ := unpack(v.Shown[id]); before == digest {
			c.Event = event
		} else if before != "" {
			c.Event = "refreshed"
		}
		u.Shown[id] = digest + " " + c.Event + " " + b.URI
		reg.Contacts, reg.State = append(reg.Contacts, c), "active"
		if u.Lapse.IsZero() || b.Expires.Before(u.Lapse) {
			u.Lapse = b.Expires
		}
	}
	if !v.Full && maps.Equal(u.Shown, v.Shown) {
		return u
	}
	for _, id := range slices.Sorted(maps.Keys(v.Shown)) {
		if u.Shown[id] != "" {
			continue
		}
		c := contact{ID: id, State: "terminated", Event: "expired"}
		if _, _, c.URI = unpack(v.Shown[id]); removed[id] {
			c.Event = "unregistered"
		}
		if reg.Contacts = append(reg.Contacts, c); len(u.Shown) == 0 {
			reg.State = "terminated"
		}
	}
	body, _ := xml.Marshal(document{ // plain structs
		GRUUs: "urn:ietf:params:xml:ns:gruuinfo", Version: v.Version, State: "full", Registration: reg,
	})
	u.Body = append([]byte(`<?xml version="1.0"?>`+"\n"), body...)
	return u
}

// contactID is the same for the same binding (RFC 5626 section 6, RFC 3680 section 5.1).
func contactID(b *binding.Binding) string {
	return ident.Hash(8, b.URI, b.Instance(), b.Params.Get("reg-id"))
}

func active(id string, b *binding.Binding, now time.Time) contact {
	c := contact{
		ID: id, State: "active", Event: "registered", Expires: cmp.Or(int(b.Expires.Sub(now).Seconds()), 1),
		Q: b.Params.Get("q"), CallID: b.CallID, CSeq: b.CSeq, URI: b.URI,
	}
	for name, value := range b.Params.Without("q", "expires").All {
		if strings.HasPrefix(value, "<") { // RFC 5628 section 7 keeps an instance id's quotes
			value = `"` + value + `"`
		}
		c.Params = append(c.Params, param{name, value})
	}
	if b.GRUU != "" {
		c.GRUU = &gruu{b.GRUU}
	}
	return c
}

func unpack(shown string) (digest, event, uri string) {
	digest, rest, _ := strings.Cut(shown, " ")
	event, uri, _ = strings.Cut(rest, " ")
	return digest, event, uri
}
