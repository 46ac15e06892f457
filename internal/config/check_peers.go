package config

import (
	"crypto/md5"
	"crypto/sha256"
	"net/netip"
	"strings"
	"unicode"
)

// IsUserName reports whether name can stand before the @ of an address of record.
func IsUserName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || strings.ContainsRune(`@:<>"\`, r)
	})
}

func (v validator) peers(c *Config) {
	domains := map[string]bool{}
	for i, domain := range c.Domains {
		v.sipHost(index("domains", i), domain)
		v.unique(index("domains", i), strings.ToLower(domain), domains)
	}
	v.peer("defaults", c.Defaults)
	names := map[string]bool{}
	for i := range c.Users {
		v.user(index("users", i), &c.Users[i], names)
	}
	clear(names)
	for i := range c.Trunks {
		v.trunk(index("trunks", i), &c.Trunks[i], names)
	}
	for i, route := range c.Routes {
		at := index("routes", i)
		if route.Domain != "" {
			v.sipHost(at+".domain", route.Domain)
		}
		if route.From != "" {
			v.knownTrunk(c, at+".from", route.From)
		}
		if len(route.Trunks) == 0 {
			v.add(at+".trunks", "must name at least one trunk")
		}
		for j, name := range route.Trunks {
			v.destination(c, index(at+".trunks", j), name)
		}
	}
	v.together("sip", "pass_to", c.SIP.PassTo != "", "pass", len(c.SIP.Pass) > 0)
	if c.SIP.PassTo != "" {
		v.destination(c, "sip.pass_to", c.SIP.PassTo)
	}
	for i, method := range c.SIP.Pass {
		v.oneOf(index("sip.pass", i), method, "REGISTER", "SUBSCRIBE")
	}
}

func (v validator) peer(at string, p Peer) {
	// Only the defaults have nothing to fall back on.
	required := at == "defaults"
	if required || p.Refer != "" {
		v.oneOf(at+".refer", p.Refer, ReferManage, ReferRelay)
	}
	if required || p.Dialect != "" {
		v.oneOf(at+".dialect", p.Dialect, DialectRFC3515, DialectDraft04, DialectDraft03)
	}
	if required || p.Signature != "" {
		v.oneOf(at+".signature", p.Signature, SignatureIgnore, SignatureVerify, SignatureRequire)
	}
	v.patterns(at+".may_dial", p.MayDial)
}

func (v validator) user(at string, u *User, names map[string]bool) {
	v.unique(at+".name", u.Name, names)
	if u.Name != "" && !IsUserName(u.Name) {
		v.add(at+".name", "must be the part before the @ alone, such as alice, with no space, colon, quote, backslash or angle bracket")
	}
	// A hash that is there but empty, as from an empty variable, must not turn authentication off.
	if v.lines[at+".md5"] != 0 || u.MD5 != "" {
		v.hash(at+".md5", &u.MD5, md5.Size, "hash")
	}
	if v.lines[at+".sha256"] != 0 || u.SHA256 != "" {
		v.hash(at+".sha256", &u.SHA256, sha256.Size, "hash")
	}
	v.patterns(at+".controls", u.Controls)
	v.patterns(at+".watches", u.Watches)
	v.peer(at, u.Peer)
}

func (v validator) trunk(at string, t *Trunk, names map[string]bool) {
	v.unique(at+".name", t.Name, names)
	v.plain(at+".name", t.Name)
	v.uri(at+".uri", t.URI, "sip", "sips")
	if t.URI == "" && len(t.Sources) == 0 && len(t.CertificateNames) == 0 {
		v.add(at, "needs a uri to send to, or sources or certificate_names to be known by")
	} else if t.URI == "" && t.Probe > 0 {
		v.add(at+".probe", "needs uri beside it")
	}
	for i, source := range t.Sources {
		// HasSource compares text, so each address gets its canonical spelling.
		if addr, err := netip.ParseAddr(source); err == nil {
			t.Sources[i] = addr.Unmap().String()
		} else if addrPort, err := netip.ParseAddrPort(source); err == nil {
			t.Sources[i] = addrPort.String()
		} else if _, err := netip.ParsePrefix(source); err != nil {
			v.add(index(at+".sources", i), "must be an address range, an IP address or ip:port, such as 192.0.2.0/24")
		}
	}
	v.together(at, "username", t.Username != "", "password", t.Password != "")
	v.notNegative(at+".probe", int64(t.Probe))
	if t.ReferToHost != "" {
		v.sipHost(at+".refer_to_host", t.ReferToHost)
	}
	v.peer(at, t.Peer)
}

func (v validator) knownTrunk(c *Config, setting, name string) *Trunk {
	trunk := c.Trunk(name)
	if trunk == nil {
		var names []string
		for _, t := range c.Trunks {
			names = append(names, t.Name)
		}
		v.add(setting, "no trunk is named %q%s", name, suggest(name, names))
	}
	return trunk
}

func (v validator) destination(c *Config, setting, name string) {
	if trunk := v.knownTrunk(c, setting, name); trunk != nil && trunk.URI == "" {
		v.add(setting, "trunk %q has no uri to send to", name)
	}
}
