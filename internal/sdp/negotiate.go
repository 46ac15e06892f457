package sdp

import (
	"slices"
	"strconv"
	"strings"
)

// Offer makes s valid as the next offer to a party that was last sent previous:
// the same origin, and no media line dropped or moved (RFC 3264 section 8).
func Offer(s, previous string) string {
	if previous == "" {
		return s
	}
	d, before := parse(s), parse(previous)
	from := d.pair(before)
	arranged := d.arrange(before, from)
	for i, m := range d.media {
		if m.active() && !slices.Contains(from, i) {
			arranged = append(arranged, m)
		}
	}
	d.media = arranged
	return d.continuing(before)
}

// Answer makes s valid as the answer to offer, for a party that was last sent
// previous: the offer's media lines, and no direction that the offer rules out.
func Answer(s, offer, previous string) string {
	d, asked := parse(s), parse(offer)
	d.media = d.arrange(asked, d.pair(asked))
	for i, m := range d.media {
		own, most := d.direction(m), asked.direction(asked.media[i]).Reverse()
		if !asked.media[i].active() {
			d.media[i] = asked.media[i].refused()
		} else if m.active() && own&most != own {
			d.media[i].lines = append(m.without(isDirection), attributes[own&most])
		}
	}
	return d.continuing(parse(previous))
}

func (d description) arrange(layout description, from []int) []media {
	arranged := make([]media, len(from))
	for slot, i := range from {
		if i >= 0 {
			arranged[slot] = d.media[i]
			continue
		}
		arranged[slot] = layout.media[slot].refused()
		if _, ok := d.session.value("c="); !ok {
			arranged[slot].lines = append(arranged[slot].lines, "c=IN IP4 0.0.0.0")
		}
	}
	return arranged
}

// continuing gives d the origin of before, with the version raised if anything else differs.
func (d description) continuing(before description) string {
	origin, _ := before.session.value("o=")
	fields := strings.Fields(origin)
	at := slices.IndexFunc(d.session, func(line string) bool { return strings.HasPrefix(line, "o=") })
	if len(fields) != 6 || at < 0 {
		return d.String()
	}
	d.session[at] = "o=" + origin
	if version, err := strconv.ParseUint(fields[2], 10, 64); err == nil && d.String() != before.String() {
		fields[2] = strconv.FormatUint(version+1, 10)
		d.session[at] = "o=" + strings.Join(fields, " ")
	}
	return d.String()
}

// Anonymous gives s an origin and a name that say nothing of its author, for the
// first description of a dialog. The id must be decimal.
func Anonymous(s, id string) string {
	d := parse(s)
	d.session = d.session.without(func(line string) bool {
		return strings.HasPrefix(line, "i=") || strings.HasPrefix(line, "u=") || strings.HasPrefix(line, "e=") || strings.HasPrefix(line, "p=")
	})
	for i, line := range d.session {
		if strings.HasPrefix(line, "o=") {
			d.session[i] = "o=- " + id + " 1 IN IP4 127.0.0.1"
		} else if strings.HasPrefix(line, "s=") {
			d.session[i] = "s=-"
		}
	}
	return d.String()
}

// BlackHole answers an offer with streams that lead nowhere (RFC 3725 section 4.3).
func BlackHole(offer string) string {
	d := parse(offer)
	d.session = lines{"v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 0.0.0.0", "t=0 0"}
	for i, m := range d.media {
		if !m.active() {
			d.media[i] = m.refused()
			continue
		}
		f := m.fields()
		f[1] = "9"
		kept := m.lines[1:].without(func(line string) bool {
			return !strings.HasPrefix(line, "a=rtpmap:") && !strings.HasPrefix(line, "a=fmtp:") && !strings.HasPrefix(line, "a=mid:")
		})
		if crypto, ok := m.value("a=crypto:"); ok { // a secure stream needs a key, and nothing is sent with it
			kept = append(kept, "a=crypto:"+crypto)
		}
		d.media[i].lines = slices.Concat(lines{"m=" + strings.Join(f, " ")}, kept, lines{attributes[Inactive]})
	}
	return d.String()
}

// Reachable reports whether s says where to send media, so that it can be offered to another party.
func Reachable(s string) bool {
	d := parse(s)
	return slices.ContainsFunc(d.media, func(m media) bool { return m.active() && !d.zeroAddress(m) })
}

// Agrees reports whether a party whose own description is own, and who was last
// sent known, would reach a peer that is really at actual, with a codec that
// the peer takes. Directions are not compared.
func Agrees(own, known, actual string) bool {
	mine, told, peer := parse(own), parse(known), parse(actual)
	inPeer, inMine := peer.pair(told), mine.pair(told)
	agreed := false
	for slot, m := range told.media {
		if !m.active() || inMine[slot] < 0 || !mine.media[inMine[slot]].active() {
			continue
		}
		if inPeer[slot] < 0 {
			return false
		}
		p := peer.media[inPeer[slot]]
		for _, prefix := range []string{"c=", "a=crypto:", "a=ice-ufrag:", "a=fingerprint:"} {
			if told.value(m, prefix) != peer.value(p, prefix) {
				return false
			}
		}
		formats := mine.media[inMine[slot]].formats()
		chosen := slices.IndexFunc(formats, func(f string) bool { return slices.Contains(m.formats(), f) })
		if m.port() != p.port() || chosen < 0 || !slices.Contains(p.formats(), formats[chosen]) {
			return false
		}
		agreed = true
	}
	return agreed
}
