package config

import (
	"cmp"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"
)

// Values of Peer.Refer.
const (
	ReferManage = "manage"
	ReferRelay  = "relay"
)

// Values of Peer.Dialect: which REFER a peer speaks.
const (
	DialectRFC3515 = "rfc3515"
	DialectDraft04 = "draft-04"
	DialectDraft03 = "draft-03"
)

// Values of Peer.Signature: what a peer's Referred-By must carry.
const (
	SignatureIgnore  = "ignore"
	SignatureVerify  = "verify"
	SignatureRequire = "require"
)

// Peer holds the settings that a user or a trunk may have of its own.
type Peer struct {
	// Refer says whether this peer's REFERs start a workflow or are relayed.
	Refer   string `yaml:"refer"`
	Dialect string `yaml:"dialect"`
	// AcceptsRefer, when false, makes Baton splice this peer's calls without trying REFER.
	AcceptsRefer *bool  `yaml:"accepts_refer"`
	Signature    string `yaml:"signature"`
	// Trusted peers may assert identity and ask for auto-answer.
	Trusted *bool `yaml:"trusted"`
	// MayDial lists what this peer may reach beyond Baton's own users, by calling
	// or by transfer, as patterns such as "+44*" or "*@example.com". When it is
	// left out, users may dial whatever a route matches and trunks nothing.
	MayDial []string `yaml:"may_dial"`
}

// User is one address of record. Authentication is on once any user has a hash.
type User struct {
	Name string `yaml:"name"`
	// MD5 and SHA256 are digest hashes of name:realm:password, in hex.
	MD5    Secret `yaml:"md5"`
	SHA256 Secret `yaml:"sha256"`
	// Controls and Watches list other users, or patterns, whose phones this user
	// may control or see in detail. Controlling includes watching.
	Controls []string `yaml:"controls"`
	Watches  []string `yaml:"watches"`
	Peer     `yaml:",inline"`
}

// Trunk is a carrier or a PBX.
type Trunk struct {
	Name string `yaml:"name"`
	// URI is where requests go, such as sip:pbx.example.com;transport=tcp.
	URI string `yaml:"uri"`
	// A request comes from this trunk if its source is in Sources (each an
	// address range, an address, or an address with a port), or if it presents a
	// verified client certificate with one of CertificateNames.
	Sources          []string `yaml:"sources"`
	CertificateNames []string `yaml:"certificate_names"`
	// Username and Password answer the trunk's digest challenges.
	Username string `yaml:"username"`
	Password Secret `yaml:"password"`
	// Probe is the interval between OPTIONS probes. Zero turns them off.
	Probe time.Duration `yaml:"probe"`
	// ReferToHost replaces the host of a telephone number in a Refer-To sent to this trunk.
	ReferToHost string `yaml:"refer_to_host"`
	Peer        `yaml:",inline"`
}

// Route sends requests to trunks. The first route whose set fields all match is used.
type Route struct {
	// Domain matches the request's host, and Prefix the start of its user or number.
	Domain string `yaml:"domain"`
	Prefix string `yaml:"prefix"`
	// From names the trunk that the request must have come from.
	From string `yaml:"from"`
	// Trunks are tried in order.
	Trunks []string `yaml:"trunks"`
}

// Account says who a party is to Baton: "user:NAME", "trunk:NAME", or empty for nobody known.
type Account string

// UserAccount returns the account of the user with this name.
func UserAccount(name string) Account { return Account("user:" + name) }

// TrunkAccount returns the account of the trunk with this name.
func TrunkAccount(name string) Account { return Account("trunk:" + name) }

// User returns the user's name, if the account is a user's.
func (a Account) User() (string, bool) { return strings.CutPrefix(string(a), "user:") }

// Trunk returns the trunk's name, if the account is a trunk's.
func (a Account) Trunk() (string, bool) { return strings.CutPrefix(string(a), "trunk:") }

// User returns the user with this name, or nil.
func (c *Config) User(name string) *User {
	if c.users.covers(c.Users) {
		return c.users.byName[name]
	}
	if i := slices.IndexFunc(c.Users, func(u User) bool { return u.Name == name }); i >= 0 {
		return &c.Users[i]
	}
	return nil
}

// Trunk returns the trunk with this name, or nil.
func (c *Config) Trunk(name string) *Trunk {
	if i := slices.IndexFunc(c.Trunks, func(t Trunk) bool { return t.Name == name }); i >= 0 {
		return &c.Trunks[i]
	}
	return nil
}

// Guarded reports whether SIP requests must come from a known user or trunk.
func (c *Config) Guarded() bool {
	return slices.ContainsFunc(c.Users, func(u User) bool { return u.MD5 != "" || u.SHA256 != "" }) ||
		(!c.Insecure && slices.ContainsFunc(c.Listeners, func(l Listener) bool { return !IsLoopback(l.Address) }))
}

// IsLoopback reports whether a host:port address is reachable from this machine alone.
func IsLoopback(address string) bool {
	if addr, err := netip.ParseAddrPort(address); err == nil {
		return addr.Addr().IsLoopback()
	}
	return strings.HasPrefix(address, "localhost:")
}

// Peer returns an account's settings, with the defaults filled in.
func (c *Config) Peer(account Account) Peer {
	var own Peer
	if name, ok := account.User(); ok {
		if u := c.User(name); u != nil {
			own = u.Peer
		}
	} else if name, ok := account.Trunk(); ok {
		if t := c.Trunk(name); t != nil {
			own = t.Peer
		}
	}
	own.Refer = cmp.Or(own.Refer, c.Defaults.Refer)
	own.Dialect = cmp.Or(own.Dialect, c.Defaults.Dialect)
	own.Signature = cmp.Or(own.Signature, c.Defaults.Signature)
	own.AcceptsRefer = cmp.Or(own.AcceptsRefer, c.Defaults.AcceptsRefer)
	own.Trusted = cmp.Or(own.Trusted, c.Defaults.Trusted)
	if _, trunk := account.Trunk(); own.MayDial == nil && !trunk {
		own.MayDial = c.Defaults.MayDial
	}
	return own
}

// IsTrusted reports whether the peer may assert identity and ask for auto-answer.
func (p Peer) IsTrusted() bool { return p.Trusted != nil && *p.Trusted }

// RefusesRefer reports whether the peer is configured as unable to follow a REFER.
func (p Peer) RefusesRefer() bool { return p.AcceptsRefer != nil && !*p.AcceptsRefer }

// MayControl reports whether one user may control another's phones.
func (c *Config) MayControl(controller, user string) bool {
	u := c.User(controller)
	return u != nil && (controller == user || Matches(u.Controls, user))
}

// MayWatch reports whether one user may see the details of another's calls.
func (c *Config) MayWatch(watcher, user string) bool {
	u := c.User(watcher)
	return u != nil && (c.MayControl(watcher, user) || Matches(u.Watches, user))
}

// Matches reports whether any pattern, in the syntax of path.Match, matches s.
func Matches(patterns []string, s string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		ok, _ := path.Match(pattern, s) // loading refuses bad patterns
		return ok
	})
}

// HasSource reports whether addr is one of the trunk's sources.
func (t *Trunk) HasSource(addr netip.AddrPort) bool {
	return slices.ContainsFunc(t.Sources, func(source string) bool {
		if prefix, err := netip.ParsePrefix(source); err == nil {
			return prefix.Contains(addr.Addr())
		}
		return source == addr.String() || source == addr.Addr().String()
	})
}
