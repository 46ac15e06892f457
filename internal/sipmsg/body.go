package sipmsg

import (
	"bytes"
	"io"
	"mime/multipart"
	"strings"
)

// ContentSDP is the media type of a session description.
const ContentSDP = "application/sdp"

// SDP returns the session description, alone or inside a multipart body, or "".
func (m *Message) SDP() string {
	if len(m.Body) == 0 {
		return ""
	}
	return findSDP(m.Get("Content-Type"), m.Body, 3)
}

func findSDP(contentType string, body []byte, depth int) string {
	kind, params := cutToken(contentType)
	if kind == ContentSDP {
		return string(body)
	}
	if depth == 0 || !strings.HasPrefix(kind, "multipart/") {
		return ""
	}
	parts := multipart.NewReader(bytes.NewReader(body), params.Get("boundary"))
	for {
		part, err := parts.NextRawPart()
		if err != nil {
			return ""
		}
		content, err := io.ReadAll(part)
		if err != nil {
			return ""
		}
		if sdp := findSDP(part.Header.Get("Content-Type"), content, depth-1); sdp != "" {
			return sdp
		}
	}
}

// SetSDP replaces the session description, and keeps any other parts of the body.
func (m *Message) SetSDP(sdp string) {
	if old := m.SDP(); old != "" {
		m.Body = bytes.Replace(m.Body, []byte(old), []byte(sdp), 1)
		return
	}
	m.SetBody(ContentSDP, []byte(sdp))
}
