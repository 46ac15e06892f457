package up

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/service"
)

// Banner tells a person where everything is and what to try.
func (s *System) Banner() string {
	c := s.Config()
	var b strings.Builder
	row := func(label, value string) { fmt.Fprintf(&b, "  %-17s %s\n", label, value) }

	fmt.Fprintf(&b, "Baton %s is ready.\n\n", service.Version())
	var addresses []string
	transports := map[string][]string{}
	for _, l := range c.Listeners {
		if !slices.Contains(addresses, l.Address) {
			addresses = append(addresses, l.Address)
		}
		transports[l.Address] = append(transports[l.Address], l.Transport)
	}
	for _, address := range addresses {
		row("SIP", address+" ("+strings.Join(transports[address], ", ")+")")
	}
	row("Console and API", s.URL())
	row("Temporal UI", c.Temporal.UI)
	row("Temporal", c.Temporal.Address)
	row("NATS", c.NATS.URL)

	domain := cmp.Or(c.Listeners[0].Advertise, c.Listeners[0].Address)
	if len(c.Domains) > 0 {
		domain = c.Domains[0]
	}
	b.WriteString("\nTry next:\n")
	if c.Guarded() {
		fmt.Fprintf(&b, "  1. Register two phones as sip:USER@%s, and call one from the other.\n", domain)
	} else {
		fmt.Fprintf(&b, "  1. Register phones as sip:alice@%[1]s and sip:bob@%[1]s (no password), and call one from the other.\n", domain)
	}
	b.WriteString("     Make Baton their outbound proxy, or a transferred call may go around it.\n")
	authorization := ""
	if len(c.HTTP.Tokens) > 0 {
		authorization = `-H "Authorization: Bearer $TOKEN" `
	}
	fmt.Fprintf(&b, "  2. Watch the call in the console, or run: curl %s%s/v1/calls\n", authorization, s.URL())
	b.WriteString("  With no phones at hand, run: baton demo\n\nPress Ctrl-C to stop.\n")
	return b.String()
}
