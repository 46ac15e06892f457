package dialog

import (
	"slices"
	"strings"
)

// pack copies the short texts of a call, its caller and the leg that answered into one
// string, each only once. It changes no value. As parsed, a tag or a branch holds on to
// the whole header or log entry that it was cut from, and a call may last for hours.
func (g *Group) pack(c *Call, answerer *Leg) {
	const usual = 40
	fields := append(make([]*string, 0, usual), &g.Edge, &c.FromTag, &c.From, &c.To)
	for _, l := range [...]*Leg{c.Legs[0], answerer} {
		fields = append(fields, &l.Party, (*string)(&l.Account), &l.Device, &l.LocalTag, &l.RemoteTag, &l.Local, &l.Remote,
			&l.Contact, &l.RemoteContact, &l.Branch, &l.URI, &l.Flow.Edge, &l.Flow.Local, (*string)(&l.Flow.Transport))
		if r := l.Invite(); r != nil {
			fields = append(fields, &r.Method)
		}
	}
	// The longest come first, since an address of record is part of a From or To.
	slices.SortFunc(fields, func(a, b *string) int { return len(*b) - len(*a) })
	var text strings.Builder
	text.Grow(512)
	starts := make([]int, 0, usual)
	for _, field := range fields {
		start := strings.Index(text.String(), *field)
		if start < 0 {
			start = text.Len()
			text.WriteString(*field)
		}
		starts = append(starts, start)
	}
	packed := strings.Clone(text.String())
	for i, field := range fields {
		*field = packed[starts[i]:][:len(*field)]
	}
}
