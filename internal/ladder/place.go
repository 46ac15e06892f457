package ladder

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/schemas"
)

// Placed is a log entry with the call that it belongs to.
type Placed struct {
	query.Logged
	// Message is nil for an entry that is not SIP, or cannot be read as SIP.
	Message *sipmsg.Message
	// Call is empty for a workflow step, and Party, at the far end of the message, too.
	Call, Party string
}

// Injected reports whether Baton made this message in a party's name.
func (p *Placed) Injected() bool { return p.Type == siplog.Sent && p.Cause != "" }

// Place returns the SIP messages of these calls, and every workflow step, in the
// order of the log. entries are those of the calls' Call-IDs, which other calls
// may share, so it runs the fold to learn whose each message is.
func Place(calls []schemas.Call, entries []query.Logged) []Placed {
	entries = slices.SortedFunc(slices.Values(entries), func(a, b query.Logged) int { return cmp.Compare(a.Sequence, b.Sequence) })
	entries = slices.CompactFunc(entries, func(a, b query.Logged) bool { return a.Sequence == b.Sequence })
	placers := map[string]*placer{}
	var placed []Placed
	for _, e := range entries {
		pl := placers[e.CallID]
		if pl == nil {
			pl = &placer{group: dialog.Group{CallID: e.CallID}, transactions: map[transaction]owner{}, parties: map[netip.AddrPort]string{}}
			placers[e.CallID] = pl
		}
		p := pl.place(e)
		if p.IsSIP() && p.Call == "" {
			p.Call = adopter(calls, &p)
		}
		if p.Type == siplog.Step || slices.ContainsFunc(calls, func(c schemas.Call) bool { return c.ID == p.Call }) {
			placed = append(placed, p)
		}
	}
	return placed
}

type owner struct{ call, party string }

type transaction struct {
	branch, fromTag string
	cseq            uint32
	toParty         bool
}

// placer follows one Call-ID.
type placer struct {
	group        dialog.Group
	transactions map[transaction]owner
	parties      map[netip.AddrPort]string
}

func (pl *placer) place(e query.Logged) Placed {
	p := Placed{Logged: e}
	if e.IsSIP() {
		p.Message, _ = sipmsg.Parse(e.Data) // what can be read of a malformed message is still worth showing
	}
	pl.group.Apply(&e.Entry, p.Message)
	switch {
	case p.Message != nil:
		o := pl.ownerOf(&p)
		p.Call, p.Party = o.call, o.party
		pl.parties[e.Flow.Remote] = o.party
	case e.IsSIP():
		p.Party = cmp.Or(pl.parties[e.Flow.Remote], e.Flow.Remote.String())
	}
	return p
}

func (pl *placer) ownerOf(p *Placed) owner {
	m := p.Message
	cseq, _ := m.CSeq()
	tx := transaction{m.Via().Branch(), m.FromTag(), cseq, (p.Type == siplog.Sent) == m.IsRequest()}
	if o, known := pl.transactions[tx]; known {
		return o
	}
	var o owner
	if c, l := pl.legOf(m, tx); l != nil {
		o = owner{c.ID, l.Party}
	} else {
		header := "From"
		if tx.toParty {
			header = "To"
		}
		o.party = cmp.Or(p.Entry.Party, sipmsg.AOR(sipmsg.ParseAddress(m.Get(header)).URI), p.Flow.Remote.String())
	}
	pl.transactions[tx] = o
	return o
}

func (pl *placer) legOf(m *sipmsg.Message, tx transaction) (*dialog.Call, *dialog.Leg) {
	switch {
	case m.ToTag() == "":
		for c, l := range pl.group.Legs {
			if l.Branch == tx.branch && c.FromTag == tx.fromTag && (l.Direction == schemas.Recipient) == tx.toParty {
				return c, l
			}
		}
		return nil, nil
	case tx.toParty:
		return pl.group.Find(m.ToTag(), tx.fromTag)
	default:
		return pl.group.Find(tx.fromTag, m.ToTag())
	}
}

// adopter finds a call for a message that the fold passed over, such as an INVITE that was challenged.
func adopter(calls []schemas.Call, p *Placed) string {
	var from, to string
	if p.Message != nil {
		from, to = p.Message.FromTag(), p.Message.ToTag()
	}
	for _, c := range calls {
		tagged := func(l schemas.Leg) bool {
			return l.LocalTag == from || l.RemoteTag == from || (to != "" && (l.LocalTag == to || l.RemoteTag == to))
		}
		if c.CallID == p.CallID && (from == "" || slices.ContainsFunc(c.Legs, tagged)) {
			return c.ID
		}
	}
	return ""
}
