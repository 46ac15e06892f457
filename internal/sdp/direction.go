package sdp

import "slices"

// Direction is what the author of a description will do with a stream.
type Direction uint8

// The directions of RFC 3264 section 5.1. SendRecv is SendOnly|RecvOnly.
const (
	Inactive Direction = iota
	SendOnly
	RecvOnly
	SendRecv
)

var attributes = []string{"a=inactive", "a=sendonly", "a=recvonly", "a=sendrecv"}

func isDirection(line string) bool { return slices.Contains(attributes, line) }

// Reverse returns the most that an answer to d may be.
func (d Direction) Reverse() Direction { return d&SendOnly<<1 | d&RecvOnly>>1 }

// direction lets the media level override the session level, and takes a zero
// address as a refusal to receive (RFC 3264 section 8.4).
func (d description) direction(m media) Direction {
	direction := SendRecv
	for _, line := range slices.Concat(d.session, m.lines) {
		if i := slices.Index(attributes, line); i >= 0 {
			direction = Direction(i)
		}
	}
	if d.zeroAddress(m) {
		direction &^= RecvOnly
	}
	return direction
}

// DirectionOf returns the union of the directions of the active streams.
func DirectionOf(s string) Direction {
	d := parse(s)
	var all Direction
	for _, m := range d.media {
		if m.active() {
			all |= d.direction(m)
		}
	}
	return all
}

// IsHold reports whether an offer puts the other party on hold: it has streams, and will receive none.
func IsHold(offer string) bool {
	return DirectionOf(offer)&RecvOnly == 0 && slices.ContainsFunc(parse(offer).media, media.active)
}

// WithDirection gives every active stream this direction.
func WithDirection(s string, to Direction) string {
	return redirect(s, func(Direction) Direction { return to })
}

// Limit takes from every active stream what most does not allow.
func Limit(s string, most Direction) string {
	return redirect(s, func(own Direction) Direction { return own & most })
}

func redirect(s string, change func(Direction) Direction) string {
	d := parse(s)
	for i, m := range d.media {
		if m.active() {
			d.media[i].lines = append(m.without(isDirection), attributes[change(d.direction(m))])
		}
	}
	d.session = d.session.without(isDirection)
	return d.String()
}
