package ladder

import (
	"strconv"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/sdp"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// describe returns what to write on a message's arrow.
func describe(p *Placed) (label, note string) {
	m := p.Message
	switch {
	case m == nil:
		return "Not SIP", ""
	case !m.IsRequest():
		_, method := m.CSeq()
		return status(m.Status), method
	case p.Role == siplog.Malformed:
		return m.Method, "malformed"
	case m.Method == sipmsg.Invite && m.ToTag() != "":
		return "re-INVITE", offer(m)
	}
	return m.Method, gist(m)
}

// status uses the standard phrase, which is short. The peer's own is in the raw message.
func status(code int) string { return strconv.Itoa(code) + " " + sipmsg.StatusText(code) }

func offer(m *sipmsg.Message) string {
	switch description := m.SDP(); {
	case description == "":
		return "no offer"
	case sdp.IsHold(description):
		return "hold"
	}
	return ""
}

func gist(m *sipmsg.Message) string {
	switch m.Method {
	case sipmsg.Invite:
		if m.Has("Replaces") {
			return "Replaces"
		}
		return dialog.Name(sipmsg.ParseAddress(m.Get("To")).URI)
	case sipmsg.Refer:
		to := sipmsg.ParseAddress(m.Get("Refer-To")).URI
		if target, _ := sipmsg.ParseURI(to); target.Header("Replaces") != "" {
			return "to " + dialog.Name(to) + ", Replaces"
		}
		return "to " + dialog.Name(to)
	case sipmsg.Notify:
		if frag := sipmsg.ParseFrag(m.Body); frag.Status != 0 {
			return status(frag.Status)
		}
		event, _ := m.Token("Event")
		return event
	}
	return ""
}
