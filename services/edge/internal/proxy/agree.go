package proxy

import (
	"math/rand/v2"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// end is one of two parties that are to exchange media.
type end struct {
	ref dialog.Ref
	// hold says that this party is to have the other on hold.
	hold bool
	// asked is true once the party has been asked for a new offer, and stale while its last description will not do.
	asked, stale bool
}

const (
	pollInterval = 20 * time.Millisecond
	// mostRounds in one agreement stops two phones that change their media on every offer.
	mostRounds = 8
	// settleTime is how long an open offer or a missing ACK may delay a re-INVITE.
	settleTime = 8 * time.Second
	// glareTime bounds the retries after 491.
	glareTime = 20 * time.Second
)

// usable reports whether a party's description can be offered to another. One read
// from the log has lost its keys.
func usable(description string) bool {
	return sdp.Reachable(description) && !strings.Contains(description, "****")
}

// agree re-INVITEs whichever party does not know where the other is, until both
// do (RFC 3725 section 7). Each round is chosen from the legs alone, so after a
// crash it carries on from wherever it had got to. It returns 0 if the edge stops.
func (p *Proxy) agree(c *command.Command, ends []end) int {
	if len(ends) == 0 {
		return command.Gone
	}
	started := time.Now()
	for rounds := 0; rounds < mostRounds; {
		const unsettled, agreed = 100, 299
		offered, owner := -1, false
		status := p.await(func(finish func(int)) {
			sides := [2]side{p.leg(ends[0].ref), p.leg(ends[1].ref)}
			if !sides[0].live() || !sides[1].live() {
				finish(command.Gone)
				return
			}
			if (sides[0].Negotiating() != nil || sides[1].Negotiating() != nil) && p.now.Sub(started) < settleTime {
				finish(unsettled)
				return
			}
			to, offer := nextOffer(ends, sides)
			if to < 0 {
				finish(agreed)
				return
			}
			s := sides[to]
			if owner = s.Direction == schemas.Recipient; offer != "" {
				offered = to
			}
			p.inject(s, reinvite(s, offer), txn.Note{Cause: c.ID + "/" + formatCSeq(s.SentCSeq+1), Transfer: c.Transfer}, finish)
		})
		pause := time.Duration(0)
		switch {
		case status == agreed:
			return 200
		case status == unsettled:
			pause = pollInterval
		case sipmsg.IsSuccess(status):
			rounds++
		case (status == 491 || status == 500) && time.Since(started) < glareTime:
			pause = glareDelay(owner)
		case (status == 488 || status == 606) && offered >= 0 && !ends[1-offered].asked:
			ends[1-offered].stale = true // its last answer may have too few codecs
		default:
			return status
		}
		if pause > 0 && !p.pause(ends, pause) {
			return 0
		}
	}
	return 488
}

// pause waits. In a glare back-off the parties' own offers are let through, or they could never win.
func (p *Proxy) pause(ends []end, d time.Duration) bool {
	if d > pollInterval {
		p.step(func() { p.yielding[ends[0].ref.Leg], p.yielding[ends[1].ref.Leg] = true, true })
		defer p.step(func() {
			delete(p.yielding, ends[0].ref.Leg)
			delete(p.yielding, ends[1].ref.Leg)
		})
	}
	return bus.Sleep(p.ctx, d)
}

// glareDelay follows RFC 3261 section 14.1: the owner of the Call-ID waits longer.
func glareDelay(owner bool) time.Duration {
	if owner {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond)
	}
	return 2*pollInterval + rand.N(1900*time.Millisecond)
}

// nextOffer returns which party to re-INVITE, or -1, and the offer, or "" to ask it for one.
func nextOffer(ends []end, sides [2]side) (int, string) {
	ask := -1
	for i, s := range sides {
		other := sides[1-i]
		want := sdp.SendRecv
		if ends[i].hold {
			want = sdp.Inactive
		} else if ends[1-i].hold || other.PhoneHold {
			want = sdp.SendOnly
		}
		if knows(s.Leg, other.Leg, want) {
			continue
		}
		ready := usable(other.LocalSDP) || (want != sdp.SendRecv && other.LocalSDP != "" && !strings.Contains(other.LocalSDP, "****"))
		if ends[1-i].asked || (ready && !ends[1-i].stale) {
			return i, sdp.Offer(sdp.Anonymous(sdp.WithDirection(other.LocalSDP, want), sessionID(s.group.CallID)), s.LastSDP())
		}
		ask = 1 - i
	}
	if ask >= 0 {
		ends[ask].asked = true
	}
	return ask, ""
}

// knows reports whether a party has been told the direction it should have and, if it is to send, where to.
func knows(l, other *dialog.Leg, want sdp.Direction) bool {
	told := sdp.DirectionOf(l.RemoteSDP)
	if l.PhoneHold { // its own hold has already taken what it would receive
		told, want = told&sdp.RecvOnly, want&sdp.RecvOnly
	}
	return told == want && (want&sdp.RecvOnly == 0 || sdp.Agrees(l.LocalSDP, l.RemoteSDP, other.LocalSDP))
}
