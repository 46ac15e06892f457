package registrar

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/binding"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// largestBinding keeps a user's record within one NATS message, since one that does not fit would hold up all others.
const largestBinding = 2048

// Request is a REGISTER that has been admitted.
type Request struct {
	*sipmsg.Message
	User, AOR string
	Flow      flow.Flow
	Now       time.Time
	// Granted, if set, is another registrar's 2xx, whose expiry times then apply.
	Granted *sipmsg.Message
}

// Register applies a REGISTER by RFC 3261 section 10.3, and returns the status and
// headers of its response. Call Save afterwards.
func (r *Registrar) Register(req Request, cfg *config.Config) (int, []sipmsg.Header) {
	current := r.Lookup(req.User, req.Now)
	changes, status, headers := req.changes(current, cfg)
	if status != 0 {
		return status, headers
	}
	count := len(current)
	for _, b := range changes {
		i := slices.IndexFunc(current, func(old binding.Binding) bool { return identity(&old) == identity(&b) })
		if i >= 0 && current[i].CallID == b.CallID && current[i].CSeq > b.CSeq {
			return 400, []sipmsg.Header{sipmsg.Warning("a later REGISTER with this Call-ID has already arrived")}
		}
		if live := b.Expires.After(req.Now); live && i < 0 {
			count++
		} else if !live && i >= 0 {
			count--
		}
	}
	if count > cfg.Limits.Contacts && count > len(current) {
		return 403, []sipmsg.Header{sipmsg.Warning("an address may have at most " + strconv.Itoa(cfg.Limits.Contacts) + " contacts")}
	}
	r.mu.Lock()
	record := r.merge(&binding.Record{User: req.User, AOR: req.AOR, Bindings: changes}, req.Now)
	r.mu.Unlock()
	return 200, r.accepted(req, record)
}

// changes returns the bindings that a REGISTER asks for, or a refusal.
func (req Request) changes(current []binding.Binding, cfg *config.Config) ([]binding.Binding, int, []sipmsg.Header) {
	contacts := req.List("Contact")
	cseq, _ := req.CSeq()
	if slices.Contains(contacts, "*") {
		if seconds, ok := req.Number("Expires"); !ok || seconds != 0 || len(contacts) > 1 {
			return nil, 400, []sipmsg.Header{sipmsg.Warning("Contact: * must stand alone, with Expires: 0")}
		}
		removed := slices.Clone(current)
		for i := range removed {
			removed[i].CallID, removed[i].CSeq, removed[i].Updated, removed[i].Expires = req.CallID(), cseq, req.Now, req.Now
		}
		return removed, 0, nil
	}
	var changes []binding.Binding
	for _, value := range contacts {
		contact := sipmsg.ParseAddress(value)
		u, err := sipmsg.ParseURI(contact.URI)
		if err != nil || u.Host == "" {
			return nil, 400, []sipmsg.Header{sipmsg.Warning("a Contact must be a sip or sips URI")}
		}
		if len(value)+len(strings.Join(req.Lines("Path"), "")) > largestBinding {
			return nil, 400, []sipmsg.Header{sipmsg.Warning("a Contact and its Path may have at most " + strconv.Itoa(largestBinding) + " bytes")}
		}
		life := req.life(contact, cfg)
		if life > 0 && life < cfg.SIP.MinExpires && req.Granted == nil {
			return nil, 423, []sipmsg.Header{{Name: "Min-Expires", Value: strconv.Itoa(int(cfg.SIP.MinExpires.Seconds()))}}
		}
		u.Query = ""
		b := binding.Binding{
			URI: u.String(), Params: contact.Params.Without("expires", "pub-gruu", "temp-gruu"), Path: req.List("Path"),
			Flow: req.Flow, CallID: req.CallID(), CSeq: cseq, Updated: req.Now, Expires: req.Now.Add(life),
			RemoteCC: req.Lists("Supported", "remotecc") || slices.Contains(sipmsg.SplitList(contact.Params.Get("extensions")), "remotecc"),
		}
		b.NAT = req.behindNAT(u, cfg)
		if id := b.Instance(); id != "" {
			b.GRUU = req.AOR + ";gr=" + sipmsg.Escape(id)
		}
		changes = append(changes, b)
	}
	return changes, 0, nil
}

// behindNAT reports whether the contact should be reached over the REGISTER's own flow.
// Where users are authenticated it always is, so that a contact cannot aim calls at a third party.
func (req Request) behindNAT(contact sipmsg.URI, cfg *config.Config) bool {
	addr, literal := contact.Addr()
	if req.Has("Path") || addr == req.Flow.Remote {
		return req.Flow.Transport.Reliable()
	}
	via := req.Via()
	return cfg.Guarded() || req.Flow.Transport.Reliable() || (contact.HostPort() == via.SentBy() && !via.Names(req.Flow.Remote)) ||
		strings.HasSuffix(contact.Host, ".invalid") || (literal && !flow.Plausible(addr.Addr(), req.Flow.Remote.Addr()))
}

func (req Request) life(contact sipmsg.Address, cfg *config.Config) time.Duration {
	source, most := req.Message, cfg.SIP.MaxExpires
	if req.Granted != nil {
		granted := req.Granted.List("Contact")
		i := slices.IndexFunc(granted, func(v string) bool { return sipmsg.AOR(sipmsg.ParseAddress(v).URI) == sipmsg.AOR(contact.URI) })
		if i < 0 {
			return 0
		}
		source, contact, most = req.Granted, sipmsg.ParseAddress(granted[i]), 24*time.Hour
	}
	seconds, ok := sipmsg.Number(contact.Params.Get("expires"))
	if !ok {
		if seconds, ok = source.Number("Expires"); !ok {
			seconds = 3600
		}
	}
	return min(time.Duration(seconds)*time.Second, most)
}

func (r *Registrar) accepted(req Request, record *binding.Record) []sipmsg.Header {
	headers := []sipmsg.Header{{Name: "Date", Value: sipmsg.Date(req.Now)}}
	for _, b := range record.Live(req.Now) {
		seconds := (b.Expires.Sub(req.Now) + time.Second - 1) / time.Second
		params := b.Params.With("expires", strconv.Itoa(int(seconds)))
		if b.GRUU != "" && (req.Lists("Supported", "gruu") || req.Lists("Require", "gruu")) {
			temp, _ := sipmsg.ParseURI(req.AOR)
			temp.User, temp.Params = r.tempUser(req.User, &b), "gr"
			params = params.With("pub-gruu", sipmsg.Quote(b.GRUU)).With("temp-gruu", sipmsg.Quote(temp.String()))
		}
		headers = append(headers, sipmsg.Header{Name: "Contact", Value: sipmsg.Address{URI: b.URI, Params: params}.String()})
	}
	if req.Lists("Supported", "path") {
		for _, hop := range req.List("Path") {
			headers = append(headers, sipmsg.Header{Name: "Path", Value: hop})
		}
	}
	if req.Lists("Supported", "outbound") && req.Contact().Params.Has("reg-id") {
		headers = append(headers, sipmsg.Header{Name: "Require", Value: "outbound"})
	}
	return headers
}
