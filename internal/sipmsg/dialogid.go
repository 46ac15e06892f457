package sipmsg

import "strings"

// DialogID names a dialog as one of its parties sees it.
type DialogID struct {
	CallID    string `json:"call_id"`
	LocalTag  string `json:"local_tag"`
	RemoteTag string `json:"remote_tag"`
}

// Reverse returns the dialog as the other party sees it.
func (d DialogID) Reverse() DialogID { return DialogID{d.CallID, d.RemoteTag, d.LocalTag} }

// ParseReplaces reads a Replaces header. The result is the view of whoever
// receives the INVITE: to-tag is its local tag (RFC 3891 section 3).
func ParseReplaces(value string) DialogID {
	id, params := cutCallID(value)
	return DialogID{id, params.Get("to-tag"), params.Get("from-tag")}
}

// Replaces returns the header that asks this party to replace the dialog.
func (d DialogID) Replaces() string {
	return d.CallID + ";to-tag=" + d.LocalTag + ";from-tag=" + d.RemoteTag
}

// ParseTargetDialog reads a Target-Dialog header. RFC 4538 has the recipient
// take local-tag as its own, but senders differ, so callers should try both ways.
func ParseTargetDialog(value string) DialogID {
	id, params := cutCallID(value)
	return DialogID{id, params.Get("local-tag"), params.Get("remote-tag")}
}

// TargetDialog returns the header that names this dialog to this party.
func (d DialogID) TargetDialog() string {
	return d.CallID + ";local-tag=" + d.LocalTag + ";remote-tag=" + d.RemoteTag
}

// cutCallID differs from cutParams because a Call-ID may hold quotes and angle brackets.
func cutCallID(value string) (string, Params) {
	id, params, _ := strings.Cut(value, ";")
	return strings.TrimSpace(id), Params(params)
}
