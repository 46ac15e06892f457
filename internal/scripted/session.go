package scripted

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"

	"github.com/pion/sdp/v3"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Directions lists the direction attributes of RFC 3264.
var Directions = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

const zeroAddress = "0.0.0.0"

// Session is a session description. It never changes once made.
type Session struct {
	Streams []Stream
	// The o= line is owner, version and address. Content is every other line.
	owner, address string
	version        uint64
	content        string
}

// Stream is one media line, with the session's defaults filled in.
type Stream struct {
	Kind, Proto, IP, Direction string
	Port                       int
	Formats                    []string
}

func (s Stream) sends() bool    { return s.Direction == "sendrecv" || s.Direction == "sendonly" }
func (s Stream) receives() bool { return s.Direction == "sendrecv" || s.Direction == "recvonly" }
func (s Stream) open() bool     { return s.Port != 0 && s.IP != zeroAddress }

// Addr returns where the stream's owner wants its media.
func (s Stream) Addr() string { return fmt.Sprint(s.IP, ":", s.Port) }

// Stream returns the first media line of this kind that is not refused, or the zero Stream.
func (s *Session) Stream(kind string) Stream {
	if s != nil {
		for _, stream := range s.Streams {
			if stream.Kind == kind && stream.Port != 0 {
				return stream
			}
		}
	}
	return Stream{}
}

// SessionOf returns the description in a message's body, or nil if it has none.
func SessionOf(m *wire.Message) (*Session, error) {
	text := sessionText(m)
	if text == "" {
		return nil, nil
	}
	text = strings.TrimRight(text, "\r\n") + "\r\n"
	var parsed sdp.SessionDescription
	if err := parsed.UnmarshalString(text); err != nil {
		return nil, fmt.Errorf("bad SDP: %w", err)
	}
	o := parsed.Origin
	s := &Session{
		owner: fmt.Sprint(o.Username, " ", o.SessionID), version: o.SessionVersion,
		address: o.NetworkType + " " + o.AddressType + " " + o.UnicastAddress,
	}
	_, s.content, _ = strings.Cut(strings.ReplaceAll(text, "\r\n", "\n"), "\ns=")
	for _, line := range parsed.MediaDescriptions {
		stream := Stream{
			Kind: line.MediaName.Media, Proto: strings.Join(line.MediaName.Protos, "/"), Port: line.MediaName.Port.Value,
			Formats: line.MediaName.Formats, Direction: "sendrecv",
		}
		for _, attribute := range slices.Concat(parsed.Attributes, line.Attributes) {
			if slices.Contains(Directions, attribute.Key) {
				stream.Direction = attribute.Key
			}
		}
		if c := cmp.Or(line.ConnectionInformation, parsed.ConnectionInformation); c != nil && c.Address != nil {
			stream.IP = c.Address.Address
		} else if stream.Port != 0 {
			return nil, fmt.Errorf("bad SDP: no c= line for %s", stream.Kind)
		}
		s.Streams = append(s.Streams, stream)
	}
	return s, nil
}

func sessionText(m *wire.Message) string {
	if m.Body == "" {
		return ""
	}
	kind, params, _ := mime.ParseMediaType(m.Get("Content-Type")) // an unreadable type is not SDP
	if kind == "application/sdp" {
		return m.Body
	}
	if !strings.HasPrefix(kind, "multipart/") {
		return ""
	}
	parts := multipart.NewReader(strings.NewReader(m.Body), params["boundary"])
	for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
		if strings.EqualFold(wire.Bare(part.Header.Get("Content-Type")), "application/sdp") {
			text, _ := io.ReadAll(part) // a cut-off part fails as SDP
			return string(text)
		}
	}
	return ""
}

// Sending reports whether the last offer and answer let this phone send audio.
func (s State) Sending() bool {
	local, far := s.Local.Stream("audio"), s.Far.Stream("audio")
	return !s.Ended && local.sends() && far.receives() && far.open()
}

// Receiving reports whether the last offer and answer let this phone receive audio.
func (s State) Receiving() bool {
	local, far := s.Local.Stream("audio"), s.Far.Stream("audio")
	return !s.Ended && local.receives() && local.open() && far.sends()
}

// Faces reports whether two phones' dialogs have each other's audio address, on hold or not.
func (s State) Faces(other State) bool {
	return !s.Ended && !other.Ended && s.Local.Stream("audio").Port != 0 && other.Local.Stream("audio").Port != 0 &&
		other.Far.Stream("audio").Addr() == s.Local.Stream("audio").Addr() &&
		s.Far.Stream("audio").Addr() == other.Local.Stream("audio").Addr()
}

// Hears reports whether audio would flow from the other phone's dialog to this one.
func (s State) Hears(other State) bool { return s.Faces(other) && s.Receiving() && other.Sending() }
