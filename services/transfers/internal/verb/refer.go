package verb

import (
	"cmp"
	"strings"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// Parse reads a REFER or a FEEDBACK. The verb has its Name and Via even if there is an error.
func Parse(req *sipmsg.Message) (Verb, error) {
	if req.Method == sipmsg.Feedback {
		return parseFeedback(req)
	}
	v := Verb{Name: Unknown, Via: ViaRemoteCC}
	to := sipmsg.ParseAddress(req.Get("Refer-To"))
	uri, err := sipmsg.ParseURI(to.URI)
	if err != nil {
		return v, Refuse(Malformed, "bad Refer-To: %v", err)
	}
	if v.Dialog = dialogIn(to.Params.Get); v.Dialog.CallID == "" {
		v.Dialog = sipmsg.ParseTargetDialog(req.Get("Target-Dialog"))
	}
	switch {
	case uri.Scheme == "urn":
		v.Via = ViaFeature
		err = v.readFeature(uri.Opaque, to.Params)
	case uri.IsCall():
		err = v.readRemoteCC(uri, to.Params)
	default:
		err = Refuse(Unsupported, "Baton cannot have a phone open a URI of this scheme")
	}
	if v.Name == Call && !req.Lists("Require", "remotecc") {
		v.Via = ViaFeature
	}
	if err == nil && v.Dialog.CallID == "" && v.Name != Call && v.Name != CallFocus {
		err = Refuse(Malformed, "name the dialog by Target-Dialog, or by call-id, local-tag and remote-tag in Refer-To")
	}
	return v, err
}

func dialogIn(param func(name string) string) sipmsg.DialogID {
	return sipmsg.DialogID{CallID: param("call-id"), LocalTag: param("local-tag"), RemoteTag: param("remote-tag")}
}

var features = map[string]string{
	"answercall": Answer, "clearconnection": Clear, "deflectcall": Deflect, "holdcall": Hold, "retrievecall": Retrieve,
	"singlesteptransfer": Transfer, "conferencecalls": Conference, "separatecalls": Separate,
}

// readFeature reads what follows "urn:". The draft writes a URN without angle
// brackets, which makes its parameters those of the header.
func (v *Verb) readFeature(urn string, outer sipmsg.Params) (err error) {
	name, inner, _ := strings.Cut(urn, ";")
	feature, ok := strings.CutPrefix(strings.TrimPrefix(strings.ToLower(name), "ietf:"), "feature:")
	if !ok || features[feature] == "" {
		return Refuse(Unsupported, "unknown feature %.64q", name)
	}
	param := func(name string) string {
		return sipmsg.Unescape(cmp.Or(sipmsg.Params(inner).Get(name), outer.Get(name)))
	}
	switch v.Name = features[feature]; v.Name {
	case Deflect, Transfer:
		if param("target") == "" {
			return Refuse(Malformed, "this feature needs a target parameter")
		}
		v.To, err = Target(unwrap(param("target")))
	case Conference:
		v.With = dialogIn(func(name string) string { return param("with-" + name) })
	}
	return err
}

// unwrap returns the URI in a name-addr, in the draft's parentheses, or in neither.
func unwrap(s string) string {
	switch s = strings.TrimSpace(s); {
	case strings.HasPrefix(s, "(") && strings.HasSuffix(s, ")"):
		return s[1 : len(s)-1]
	case strings.Contains(s, "<"):
		return sipmsg.ParseAddress(s).URI
	}
	return s
}

// services are the local service URIs of section 4.4.
var services = map[string]string{"service.hold": Hold, "service.unhold": Retrieve, "service.conf-factory": CallFocus}

func (v *Verb) readRemoteCC(uri sipmsg.URI, params sipmsg.Params) (err error) {
	method, user := strings.ToUpper(uri.Params.Get("method")), strings.ToLower(uri.Username())
	invite := method == "" || method == sipmsg.Invite
	switch {
	case services[user] != "":
		v.Name = services[user]
	case params.Has("event") && (method == "" || method == sipmsg.Subscribe) && cmp.Or(uri.Header("Expires"), "0") == "0":
		v.Name, v.Event, v.EventID = Unsubscribe, params.Get("event"), params.Get("event-id")
	case uri.Params.Has("response") && invite:
		return v.readResponse(uri)
	case uri.Params.Has("response"):
		return Refuse(Unsupported, "Baton responds for a phone only to an INVITE")
	case method == sipmsg.Bye, method == sipmsg.Cancel:
		v.Name, v.Method = Clear, method
	case method == sipmsg.Refer:
		v.Name = Transfer
		v.To, err = Target(unwrap(uri.Header("Refer-To")))
	case !invite:
		return Refuse(Unsupported, "Baton does not send %.16q for a phone", method)
	case strings.HasPrefix(user, "service."):
		return Refuse(Unsupported, "unknown service %.64q", user)
	default:
		v.Name, uri.Params = Call, uri.Params.Without("method")
		v.To, err = Target(uri.String())
	}
	return err
}

func (v *Verb) readResponse(uri sipmsg.URI) (err error) {
	switch status, _ := sipmsg.Number(uri.Params.Get("response")); {
	case status == 200:
		v.Name = Answer
	case status >= 300 && status < 400:
		v.Name, v.Status = Deflect, status
		v.To, err = Target(unwrap(uri.Header("Contact")))
	case status >= 400 && status < 700:
		v.Name, v.Status = Clear, status
	default:
		err = Refuse(Malformed, "response must be 200, or from 300 to 699")
	}
	return err
}

// Subscribes reports whether a REFER wants NOTIFYs. For the drafts, listing
// norefersub is enough to do without them. RFC 4488's header has the last word.
func Subscribes(refer *sipmsg.Message) bool {
	if wish, _ := refer.Token("Refer-Sub"); wish != "" {
		return wish != "false"
	}
	return !refer.Lists("Supported", "norefersub") && !refer.Lists("Require", "norefersub")
}
