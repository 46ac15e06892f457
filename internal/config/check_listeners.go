package config

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// listeners checks the file's listeners, or makes the pair that stands in for them.
func (v validator) listeners(c *Config, s Source) {
	if s.Advertise != "" {
		s.Advertise = bracketed(s.Advertise)
		v.sipHost("--advertise", s.Advertise)
	}
	if len(c.Listeners) == 0 {
		udp := Listener{Transport: "udp", Address: cmp.Or(s.SIP, defaultSIP), Advertise: s.Advertise}
		v.addresses("--sip", "--advertise", &udp, "")
		tcp := udp
		tcp.Transport = "tcp"
		c.Listeners = []Listener{udp, tcp}
		return
	}
	sockets := map[string]bool{}
	for i := range c.Listeners {
		l, at := &c.Listeners[i], index("listeners", i)
		v.oneOf(at+".transport", l.Transport, "udp", "tcp", "tls", "ws", "wss")
		v.addresses(at+".address", at+".advertise", l, hostOf(s.Advertise))
		if l.Address != "" && !strings.HasSuffix(l.Address, ":0") {
			v.unique(at+".address", l.Network()+" "+l.Address, sockets)
		}
		v.tls(at+".tls", &l.TLS)
		if (l.Transport == "tls" || l.Transport == "wss") && l.TLS.Cert == "" && l.TLS.Key == "" {
			v.add(at+".tls", "a %s listener needs cert and key", l.Transport)
		}
	}
}

// addresses leaves l with an ip:port to listen on and, if it advertises anything, a host:port.
func (v validator) addresses(addressSetting, advertiseSetting string, l *Listener, wildcardHost string) {
	if port, ok := strings.CutPrefix(l.Address, "localhost:"); ok {
		l.Address = "127.0.0.1:" + port
	} else if strings.HasPrefix(l.Address, ":") {
		l.Address = "0.0.0.0" + l.Address
	}
	address, err := netip.ParseAddrPort(l.Address)
	if err != nil {
		v.add(addressSetting, "must be ip:port, such as 192.0.2.1:5060 or [::1]:5060")
		l.Address = ""
		return
	}
	l.Address = address.String()
	if address.Addr().IsUnspecified() {
		if l.Advertise = cmp.Or(l.Advertise, wildcardHost); l.Advertise == "" {
			v.add(advertiseSetting, "is required: peers cannot reach the wildcard address %s", l.Address)
		}
	}
	if l.Advertise == "" {
		return
	}
	l.Advertise = bracketed(l.Advertise)
	if advertiseSetting != "--advertise" {
		v.sipHost(advertiseSetting, l.Advertise)
	}
	host := hostOf(l.Advertise)
	if net.ParseIP(strings.Trim(host, "[]")).IsUnspecified() {
		v.add(advertiseSetting, "must be an address that peers can reach, not a wildcard")
	}
	if host == l.Advertise {
		l.Advertise += l.Address[strings.LastIndexByte(l.Address, ':'):]
	}
}

// Network returns the kind of socket under the listener: udp or tcp.
func (l Listener) Network() string {
	if l.Transport == "udp" {
		return "udp"
	}
	return "tcp"
}

// bracketed puts a bare IPv6 address in the brackets that a URI needs.
func bracketed(host string) string {
	if addr, err := netip.ParseAddr(host); err == nil && addr.Is6() {
		return "[" + host + "]"
	}
	return host
}

// hostOf drops the port, if there is one, and keeps brackets.
func hostOf(hostPort string) string {
	if _, port, err := net.SplitHostPort(hostPort); err == nil {
		return strings.TrimSuffix(hostPort, ":"+port)
	}
	return hostPort
}

// exposure applies the rule that only loopback is open without credentials.
func (v validator) exposure(c *Config, s Source) {
	if c.Insecure {
		return
	}
	known := len(c.Trunks) > 0 || slices.ContainsFunc(c.Users, func(u User) bool { return u.MD5 != "" || u.SHA256 != "" })
	exposed := slices.IndexFunc(c.Listeners, func(l Listener) bool { return l.Address != "" && !IsLoopback(l.Address) })
	if s.ServesSIP && exposed >= 0 && !known {
		setting := index("listeners", exposed) + ".address"
		if v.lines[setting] == 0 {
			setting = "--sip"
		}
		v.add(setting, "%s is off loopback: configure users with hashes (see `baton hash`) or trunks, or give --insecure",
			c.Listeners[exposed].Address)
	}
	_, _, malformed := net.SplitHostPort(c.HTTP.Address)
	if s.ServesAPI && malformed == nil && !IsLoopback(c.HTTP.Address) && (len(c.HTTP.Tokens) == 0 || c.HTTP.TLS.Cert == "") {
		v.add("http.address", "%s is off loopback: configure http.tokens (see `baton token`) and http.tls, or give --insecure",
			c.HTTP.Address)
	}
}
