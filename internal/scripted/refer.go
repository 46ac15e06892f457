package scripted

import (
	"fmt"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Referred returns the URI and the headers of the INVITE that a REFER asks for (RFC 3515 section 2.4.3).
func Referred(refer *wire.Message) (string, []wire.Header, error) {
	targets := refer.List("Refer-To")
	if len(targets) != 1 {
		return "", nil, fmt.Errorf("the REFER has %d Refer-To values", len(targets))
	}
	uri, headers, err := wire.Embedded(wire.URI(targets[0]))
	invite := &wire.Message{Headers: headers}
	if by := refer.Get("Referred-By"); by != "" {
		invite.Set("Referred-By", by)
	}
	return uri, invite.Headers, err
}
