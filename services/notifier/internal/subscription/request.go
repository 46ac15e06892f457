package subscription

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/command"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/notifier/internal/dialoginfo"
	"github.com/baton-sip/baton/services/notifier/internal/reginfo"
)

var contentTypes = map[string]string{eventDialog: dialoginfo.ContentType, eventReg: reginfo.ContentType}

// answer is the response to a SUBSCRIBE.
type answer struct {
	status  int
	headers []sipmsg.Header
}

func refusal(status int, why string, headers ...sipmsg.Header) *answer {
	return &answer{status, append(headers, sipmsg.Warning(why))}
}

func granted(d time.Duration) *answer {
	return &answer{200, []sipmsg.Header{{Name: "Expires", Value: seconds(d)}}}
}

func seconds(d time.Duration) string {
	return strconv.Itoa(int(max(d, 0).Round(time.Second).Seconds()))
}

// request is a SUBSCRIBE that is in order by itself.
type request struct {
	command.Offer
	m      *sipmsg.Message
	cseq   uint32
	event  string
	params sipmsg.Params
	// expires is what Baton grants.
	expires time.Duration
}

// readRequest checks a SUBSCRIBE (RFC 6665 section 4.2.1.1), and returns it or a refusal.
func readRequest(offer command.Offer, limits config.SIP) (*request, *answer) {
	m, err := sipmsg.Parse(offer.Message)
	if err != nil {
		return nil, refusal(400, err.Error())
	}
	r := &request{Offer: offer, m: m}
	r.cseq, _ = m.CSeq()
	r.event, r.params = m.Token("Event")
	contentType := contentTypes[r.event]
	unsupported := slices.DeleteFunc(m.List("Require"), func(tag string) bool {
		return strings.EqualFold(tag, "gruu") || strings.EqualFold(tag, "remotecc")
	})
	_, contactErr := sipmsg.ParseURI(m.Contact().URI)
	asked, readable := m.Number("Expires")
	switch id := r.params.Get("id"); {
	case contentType == "":
		return nil, refusal(489, "Baton serves the dialog and reg packages", sipmsg.Header{Name: "Allow-Events", Value: "dialog, reg"})
	case id != "" && !sipmsg.IsToken(id):
		return nil, refusal(400, "The Event header's id must be a token")
	case len(unsupported) > 0:
		return nil, refusal(420, "A required extension is not supported", sipmsg.Header{Name: "Unsupported", Value: strings.Join(unsupported, ", ")})
	case contactErr != nil && (m.ToTag() == "" || m.Has("Contact")):
		return nil, refusal(400, "A SUBSCRIBE needs a Contact with a URI")
	case m.Has("Accept") && !accepts(m.List("Accept"), contentType):
		return nil, refusal(406, "Accept must list "+contentType, sipmsg.Header{Name: "Accept", Value: contentType})
	case !m.Has("Expires"):
		r.expires = max(min(time.Hour, limits.MaxExpires), limits.MinExpires)
	case !readable:
		return nil, refusal(400, "Expires must be a number of seconds")
	default:
		r.expires = min(time.Duration(asked)*time.Second, limits.MaxExpires)
	}
	if r.expires > 0 && r.expires < limits.MinExpires {
		return nil, refusal(423, "Expires is too short", sipmsg.Header{Name: "Min-Expires", Value: seconds(limits.MinExpires)})
	}
	return r, nil
}

func accepts(ranges []string, contentType string) bool {
	return slices.ContainsFunc(ranges, func(value string) bool {
		value, _, _ = strings.Cut(value, ";")
		value = strings.ToLower(strings.TrimSpace(value))
		return value == contentType || value == "application/*" || value == "*/*"
	})
}

func (r *request) key() string {
	return keyOf(r.Party, sipmsg.DialogID{CallID: r.m.CallID(), LocalTag: r.m.FromTag(), RemoteTag: cmp.Or(r.m.ToTag(), r.Tag)})
}

// start returns the subscription that an initial request asks for.
func (r *request) start(now time.Time) record {
	rec := record{
		Subscriber: r.Party, User: r.User, Device: r.Device, Event: r.event, EventID: r.params.Get("id"),
		CallID: r.m.CallID(), From: sipmsg.ParseAddress(r.m.Get("To")).WithTag(r.Tag).String(), To: r.m.Get("From"),
		Route: r.m.List("Record-Route"),
	}
	if r.event == eventDialog {
		rec.Filter = dialoginfo.Filter{CallID: r.params.Get("call-id"), LocalTag: r.params.Get("to-tag"), RemoteTag: r.params.Get("from-tag")}
	}
	return r.refresh(rec, now)
}

// refresh returns rec with the request's time and addresses, and full state due.
func (r *request) refresh(rec record, now time.Time) record {
	rec.Account, rec.Guarded, rec.Flow, rec.RemoteCSeq = r.Account, r.Guarded, r.Flow, r.cseq
	rec.Contact, rec.Target = cmp.Or(r.Contact, rec.Contact), cmp.Or(r.m.Contact().URI, rec.Target)
	rec.Expires, rec.Owed = now.Add(r.expires), true
	if r.expires == 0 {
		rec.Ending = reasonTimeout
	}
	return rec
}
