package verb

import (
	"bytes"
	"encoding/xml"
	"regexp"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// KPML is the type of a FEEDBACK's body.
const KPML = "application/kpml+xml"

// declaration also matches that of the draft's example, which lacks its closing question mark.
var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*>`)

// parseFeedback reads digits and their dialog (draft-mahy-sip-remote-cc-00 section 6).
func parseFeedback(req *sipmsg.Message) (v Verb, err error) {
	v = Verb{Name: DTMF, Via: ViaRemoteCC}
	if kind, _ := req.Token("Content-Type"); kind != KPML {
		return v, Refuse(415, "a FEEDBACK needs a body of %s", KPML)
	}
	var body struct {
		XMLName   xml.Name `xml:"kpml"`
		Responses []struct {
			Digits    string `xml:"digits,attr"`
			CallID    string `xml:"call-id,attr"`
			LocalTag  string `xml:"local-tag,attr"`
			RemoteTag string `xml:"remote-tag,attr"`
		} `xml:"response"`
	}
	if xml.Unmarshal(declaration.ReplaceAll(bytes.TrimPrefix(req.Body, []byte("\ufeff")), nil), &body) != nil || len(body.Responses) != 1 {
		return v, Refuse(Malformed, "the body must be a kpml element with one response")
	}
	r := body.Responses[0]
	if v.Dialog = (sipmsg.DialogID{CallID: r.CallID, LocalTag: r.LocalTag, RemoteTag: r.RemoteTag}); r.CallID == "" {
		v.Dialog = sipmsg.ParseTargetDialog(req.Get("Target-Dialog"))
	}
	if v.Dialog.CallID == "" {
		return v, Refuse(Malformed, "name the dialog by call-id, local-tag and remote-tag in the response element")
	}
	v.Digits, err = Digits(r.Digits)
	return v, err
}
