package service

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ports"
)

// ClaimSIP checks that the SIP listeners' ports are free, and replaces each port 0
// by a free one. A UDP listener and the TCP listener after it get the same.
func ClaimSIP(settings *config.Reloader) error {
	asked := settings.Live.Get().Listeners
	claimed := slices.Clone(asked)
	for i := range claimed {
		l := &claimed[i]
		networks := []string{l.Network()}
		if strings.HasSuffix(l.Address, ":0") {
			networks = []string{"udp", "tcp"}
			if i > 0 && l.Transport == "tcp" && asked[i-1].Transport == "udp" && asked[i-1].Address == l.Address {
				l.Address = claimed[i-1].Address
			}
		}
		var err error
		if l.Address, err = ports.Claim(l.Address, networks...); err != nil {
			return fmt.Errorf("cannot listen for SIP: %w; choose another address with --sip or in listeners", err)
		}
		if host, ok := strings.CutSuffix(l.Advertise, ":0"); ok {
			_, port, _ := net.SplitHostPort(l.Address)
			l.Advertise = host + ":" + port
		}
	}
	settings.Amend(func(c *config.Config) { c.Listeners = claimed })
	return nil
}

// ClaimHTTP does the same for the API's address.
func ClaimHTTP(settings *config.Reloader) error {
	address, err := ports.Claim(settings.Live.Get().HTTP.Address, "tcp")
	if err != nil {
		return fmt.Errorf("cannot listen for HTTP: %w; choose another address with --http", err)
	}
	settings.Amend(func(c *config.Config) { c.HTTP.Address = address })
	return nil
}

// APIURL returns where this machine reaches the API.
func APIURL(c *config.Config) string {
	if c.HTTP.TLS.Cert != "" {
		return "https://" + ports.Dialable(c.HTTP.Address)
	}
	return "http://" + ports.Dialable(c.HTTP.Address)
}
