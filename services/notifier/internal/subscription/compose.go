package subscription

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/notifier/internal/dialoginfo"
	"github.com/baton-sip/baton/services/notifier/internal/reginfo"
)

// blindness is how long a NOTIFY that is owed waits for the state, before one goes without.
const blindness = 10 * time.Second

// draft is a subscription's next record.
type draft struct {
	record
	// told holds the legs that the draft has dealt with.
	told []dialoginfo.Leg
	// again is when to look again if nothing is pending, and nothing happens.
	again time.Time
}

// compose decides on the next NOTIFY, if one is due. It needs the lock.
func (s *subscription) compose(now time.Time) draft {
	d := draft{record: s.record, again: s.Expires}
	if rights := s.hasRights(); rights != d.Detailed {
		d.Detailed, d.Shown, d.Owed = rights, nil, true
		if d.Pending != nil && d.Pending.Event != eventRefer { // it was written for other rights
			d.Pending = nil
		}
	}
	if d.Event == eventReg && !d.Detailed {
		d.Ending = reasonRejected
	} else if !now.Before(d.Expires) {
		d.Ending = cmp.Or(d.Ending, reasonTimeout)
	}
	if d.Pending != nil || d.nextReport() {
		return d
	}
	n := notice{Event: d.Event, EventID: d.EventID, ContentType: contentTypes[d.Event], State: "active;expires=" + d.remaining(now)}
	if d.Ending != "" {
		n.State, n.Last, d.Owed = "terminated;reason="+d.Ending, true, true
	}
	body, known := []byte(nil), true
	if d.Event == eventDialog {
		body, known = s.dialogs(&d, d.room(n))
	} else if d.Detailed {
		body, known = s.registrations(&d, now)
	}
	switch {
	case !known:
		s.excuse(&d, n, now)
	case body != nil || n.Last:
		n.Body, d.Owed, s.blind, s.excused = string(body), false, time.Time{}, false
		d.queue(n)
	}
	return d
}

func (d *draft) remaining(now time.Time) string { return seconds(max(d.Expires.Sub(now), time.Second)) }

func (d *draft) queue(n notice) {
	d.Pending = &n
	if d.CSeq++; n.Body != "" && n.Event != eventRefer {
		d.Version++
	}
}

// excuse sends a NOTIFY with no state, rather than none or a false one, while the state cannot be had.
func (s *subscription) excuse(d *draft, n notice, now time.Time) {
	if !d.Owed || (s.excused && !n.Last) {
		return
	}
	if s.blind.IsZero() {
		s.blind = now
	}
	if d.again = s.blind.Add(blindness); now.Before(d.again) {
		return
	}
	if d.Version == 0 && !n.Last {
		n.State = "pending;expires=" + d.remaining(now)
	}
	s.excused = true
	d.queue(n)
}

// nextReport queues the oldest report on a REFER that has not been sent (RFC 3515 section 2.4.5).
func (d *draft) nextReport() bool {
	i := slices.IndexFunc(d.Reports, func(r report) bool { return !r.Sent })
	if i < 0 {
		return false
	}
	d.Reports = slices.Clone(d.Reports)
	r := &d.Reports[i]
	r.Sent = true
	n := notice{
		Event: eventRefer, EventID: strconv.FormatUint(uint64(r.Referral), 10), State: "active;expires=300",
		ContentType: "message/sipfrag;version=2.0", Body: sipmsg.StatusLine(cmp.Or(r.Status, 100)),
	}
	if r.final() {
		n.State = "terminated;reason=" + reasonNoResource
	}
	d.queue(n)
	return true
}

func (s *subscription) dialogs(d *draft, room int) (body []byte, known bool) {
	legs, known := s.Calls.Legs(s.watch)
	if !known {
		return nil, false
	}
	// Without rights a filter is passed over, or it would tell whether a dialog exists.
	wanted := slices.DeleteFunc(slices.Clone(legs), func(l dialoginfo.Leg) bool {
		return (d.Device != "" && l.Device != d.Device) || (d.Detailed && !d.Filter.Matches(&l))
	})
	write := dialoginfo.Coarse
	if d.Detailed {
		write = dialoginfo.Detailed
	}
	u := write(dialoginfo.View{Entity: cmp.Or(d.Device, d.User), Version: d.Version, Full: d.Owed, Shown: d.Shown, Room: room}, wanted)
	d.Shown = u.Shown
	d.told = slices.DeleteFunc(legs, func(l dialoginfo.Leg) bool { return slices.Contains(u.Postponed, l.ID) })
	return u.Body, true
}

func (s *subscription) registrations(d *draft, now time.Time) (body []byte, known bool) {
	bindings, known := s.Registrations.Bindings(s.watch)
	if !known {
		return nil, false
	}
	u := reginfo.Next(reginfo.View{AOR: d.User, Device: d.Device, Version: d.Version, Full: d.Owed, Shown: d.Shown}, bindings, now)
	if d.Shown = u.Shown; !u.Lapse.IsZero() && u.Lapse.Before(d.again) {
		d.again = u.Lapse
	}
	return u.Body, true
}
