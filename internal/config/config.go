// Package config holds Baton's settings: one YAML file that every service reads.
package config

import (
	"net/netip"
	"time"
)

// Config is the whole configuration file. Default gives the value of each
// setting that the file leaves out.
type Config struct {
	// Domains are the SIP domains that Baton is registrar for. The first is
	// the canonical one and the digest realm; the rest, and the listeners' own
	// addresses, are aliases of it. With none, the first listener's advertised
	// address is the domain.
	Domains []string `yaml:"domains"`
	// Listeners replace the UDP and TCP pair that --sip opens.
	Listeners []Listener `yaml:"listeners"`
	// Secret signs Record-Route tokens, GRUUs and digest nonces. Every edge needs the
	// same one. With none, the edges agree on a random one through NATS.
	Secret Secret `yaml:"secret"`
	// Name tells this process from the other replicas of its service, and should
	// last over a restart. It comes from --name and defaults to the host name.
	Name string `yaml:"-"`
	// Insecure allows listeners off loopback without credentials or TLS.
	Insecure bool `yaml:"-"`

	// Defaults apply to every peer that does not set its own.
	Defaults Peer    `yaml:"defaults"`
	Users    []User  `yaml:"users"`
	Trunks   []Trunk `yaml:"trunks"`
	Routes   []Route `yaml:"routes"`

	SIP        SIP        `yaml:"sip"`
	Limits     Limits     `yaml:"limits"`
	Journal    Journal    `yaml:"journal"`
	Transfers  Transfers  `yaml:"transfers"`
	ReferredBy ReferredBy `yaml:"referred_by"`
	Conference Conference `yaml:"conference"`
	Webhooks   []Webhook  `yaml:"webhooks"`
	HTTP       HTTP       `yaml:"http"`
	NATS       NATS       `yaml:"nats"`
	Temporal   Temporal   `yaml:"temporal"`
	Telemetry  Telemetry  `yaml:"telemetry"`

	users userIndex
}

// Listener is one SIP socket.
type Listener struct {
	// Transport is udp, tcp, tls, ws or wss.
	Transport string `yaml:"transport"`
	Address   string `yaml:"address"`
	// Advertise is the host:port that peers reach this listener at. It defaults
	// to Address, and is required when that is a wildcard.
	Advertise string `yaml:"advertise"`
	// Networks are the destinations that Baton sends to from this listener. A
	// listener without any serves the remaining ones.
	Networks []netip.Prefix `yaml:"networks"`
	TLS      TLS            `yaml:"tls"`
}

// TLS names PEM files. They are read again when they change.
type TLS struct {
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// CA verifies the other side: servers that Baton dials, and clients that
	// offer a certificate.
	CA string `yaml:"ca"`
}

// SIP tunes the proxy and the registrar.
type SIP struct {
	// ResponseTimeout is Timer B and Timer F: how long a peer may stay silent, at most 32 seconds.
	ResponseTimeout time.Duration `yaml:"response_timeout"`
	// RingTimeout is Timer C: how long a branch may ring, at most 5 minutes.
	RingTimeout time.Duration `yaml:"ring_timeout"`
	// MinExpires and MaxExpires bound registrations and subscriptions.
	MinExpires time.Duration `yaml:"min_expires"`
	MaxExpires time.Duration `yaml:"max_expires"`
	// KeepAlive is how often the edge pings a phone behind NAT. Zero turns it off.
	KeepAlive time.Duration `yaml:"keep_alive"`
	// CallProbe is how often the parties of a call with no session timer are sent OPTIONS. Zero turns it off.
	CallProbe time.Duration `yaml:"call_probe"`
	// DNS lists name servers as ip:port. It defaults to the system's.
	DNS []string `yaml:"dns"`
	// PassTo names a trunk that gets the methods in Pass instead of Baton.
	PassTo string `yaml:"pass_to"`
	// Pass holds REGISTER, SUBSCRIBE or both.
	Pass []string `yaml:"pass"`
	// HEP is the UDP host:port of a Homer collector that gets a copy of each message.
	HEP string `yaml:"hep"`
}

// Limits are set above real use. What exceeds them gets a quick refusal.
type Limits struct {
	MessageBytes int `yaml:"message_bytes"`
	Headers      int `yaml:"headers"`
	// Forks bounds the branches of one request, and Contacts the bindings of one address.
	Forks    int `yaml:"forks"`
	Contacts int `yaml:"contacts"`
	// Connections bounds all stream connections, and ConnectionsPerSource those from one IP address.
	Connections          int `yaml:"connections"`
	ConnectionsPerSource int `yaml:"connections_per_source"`
	// MessageTimeout is how long a sender may take over one message or handshake.
	MessageTimeout time.Duration `yaml:"message_timeout"`
	// RatePerSource bounds requests a second from one IP address, outside known
	// dialogs. Trunks are exempt, and so is loopback while no user has credentials.
	RatePerSource int `yaml:"rate_per_source"`
	// Calls bounds the calls that one edge carries.
	Calls int `yaml:"calls"`
	// Subscriptions bounds the subscriptions of one watcher.
	Subscriptions int `yaml:"subscriptions"`
}

// Journal tunes how the edge writes the log.
type Journal struct {
	// Stall is how long the edge waits for JetStream before it turns to the spool.
	Stall time.Duration `yaml:"stall"`
	// SpoolBytes bounds the spool on disk.
	SpoolBytes int64 `yaml:"spool_bytes"`
}

// Transfers tunes the transfer workflow. A running transfer keeps the values it started with.
type Transfers struct {
	// Claim is how long the edge holds a phone's REFER before it relays it.
	Claim time.Duration `yaml:"claim"`
	// Ring is how long a target, or a recalled transferor, may ring.
	Ring time.Duration `yaml:"ring"`
	// Stuck is how long a step may show no progress before it is marked stuck.
	Stuck time.Duration `yaml:"stuck"`
	// Deadline bounds all attempts together. It starts when a consultation is completed.
	Deadline time.Duration `yaml:"deadline"`
	// Consultation bounds a consultation.
	Consultation time.Duration `yaml:"consultation"`
	// LastResort is the URI rung when a recalled transferor does not answer.
	LastResort string `yaml:"last_resort"`
	// MinimalNotify reduces the status told to a transferor to 200 or 503.
	MinimalNotify bool `yaml:"minimal_notify"`
	// Starting bounds the transfers that one replica is starting at once. Beyond it, REFERs are relayed.
	Starting int `yaml:"starting"`
}

// ReferredBy holds the keys for signed Referred-By headers.
type ReferredBy struct {
	// Keyring is a file of OpenPGP public keys, and CA one of certificates for RFC 3892 tokens.
	Keyring string `yaml:"keyring"`
	CA      string `yaml:"ca"`
	// MaxAge is how old a signature's Date may be.
	MaxAge time.Duration `yaml:"max_age"`
	// SignPGP is a file with the OpenPGP private key that Baton signs with.
	SignPGP string `yaml:"sign_pgp"`
	// SignCert and SignKey make RFC 3892 tokens instead.
	SignCert string `yaml:"sign_cert"`
	SignKey  string `yaml:"sign_key"`
}

// Conference names the focus that mixes conferences.
type Conference struct {
	// Factory is the focus's conference factory URI (RFC 4579).
	Factory string `yaml:"factory"`
}

// Webhook is one receiver of events over HTTP.
type Webhook struct {
	Name string `yaml:"name"`
	URL  string `yaml:"url"`
	// Types are event types, or prefixes that end in *. Empty means all.
	Types  []string `yaml:"types"`
	Secret Secret   `yaml:"secret"`
	// Attempts is how often an event is tried before it is set aside.
	Attempts int `yaml:"attempts"`
}

// HTTP configures the API.
type HTTP struct {
	Address string  `yaml:"address"`
	TLS     TLS     `yaml:"tls"`
	Tokens  []Token `yaml:"tokens"`
	// Hosts are the Host headers that the API accepts, beside localhost and IP addresses.
	Hosts []string `yaml:"hosts"`
}

// Token is a bearer token for the API.
type Token struct {
	Name string `yaml:"name"`
	// SHA256 is the token's hash in hex.
	SHA256 Secret `yaml:"sha256"`
	// Scopes holds read, control or both. Control includes read.
	Scopes []string `yaml:"scopes"`
}

// NATS says how to reach NATS and how to keep streams there.
type NATS struct {
	// URL may list several servers, separated by commas.
	URL      string `yaml:"url"`
	User     string `yaml:"user"`
	Password Secret `yaml:"password"`
	Token    Secret `yaml:"token"`
	// Credentials is a NATS .creds file.
	Credentials string    `yaml:"credentials"`
	TLS         TLS       `yaml:"tls"`
	Replicas    int       `yaml:"replicas"`
	Log         Retention `yaml:"log"`
	Events      Retention `yaml:"events"`
}

// Retention bounds a stream. The oldest messages go first.
type Retention struct {
	MaxAge   time.Duration `yaml:"max_age"`
	MaxBytes int64         `yaml:"max_bytes"`
}

// Temporal says how to reach Temporal.
type Temporal struct {
	Address   string `yaml:"address"`
	Namespace string `yaml:"namespace"`
	TaskQueue string `yaml:"task_queue"`
	// APIKey turns TLS on, as does any file in TLS.
	APIKey Secret `yaml:"api_key"`
	TLS    TLS    `yaml:"tls"`
	// UI is the base URL of the Temporal web UI, for links.
	UI string `yaml:"ui"`
}

// Telemetry configures logs and traces.
type Telemetry struct {
	// LogLevel is debug, info, warn or error, and LogFormat is text or json.
	LogLevel  string `yaml:"log_level"`
	LogFormat string `yaml:"log_format"`
	// OTLP is the URL of an OpenTelemetry collector's HTTP endpoint.
	OTLP string `yaml:"otlp"`
}

// Default returns the settings of an empty file.
func Default() *Config {
	return &Config{
		Defaults: Peer{Refer: ReferManage, Dialect: DialectRFC3515, Signature: SignatureIgnore},
		SIP: SIP{
			ResponseTimeout: 32 * time.Second, RingTimeout: 185 * time.Second,
			MinExpires: 10 * time.Second, MaxExpires: time.Hour, KeepAlive: 25 * time.Second,
		},
		Limits: Limits{
			MessageBytes: 64 << 10, Headers: 200, Forks: 16, Contacts: 16,
			Connections: 20000, ConnectionsPerSource: 2000, MessageTimeout: 10 * time.Second,
			RatePerSource: 200, Calls: 200000, Subscriptions: 1000,
		},
		Journal: Journal{Stall: 100 * time.Millisecond, SpoolBytes: 1 << 30},
		Transfers: Transfers{
			Claim: time.Second, Ring: time.Minute, Stuck: 30 * time.Second,
			Deadline: 3 * time.Minute, Consultation: 12 * time.Hour, Starting: 8,
		},
		ReferredBy: ReferredBy{MaxAge: 5 * time.Minute},
		HTTP:       HTTP{Address: "127.0.0.1:8080"},
		NATS: NATS{
			URL: "nats://127.0.0.1:4222", Replicas: 1,
			Log:    Retention{MaxAge: 7 * 24 * time.Hour, MaxBytes: 4 << 30},
			Events: Retention{MaxAge: 30 * 24 * time.Hour, MaxBytes: 2 << 30},
		},
		Temporal:  Temporal{Address: "127.0.0.1:7233", Namespace: "default", TaskQueue: "baton"},
		Telemetry: Telemetry{LogLevel: "info", LogFormat: "text"},
	}
}
