// Package scripted is a SIP phone that sends what it is told to, over real
// sockets, and judges everything that it receives. It keeps transactions,
// dialogs and offers, and leaves every decision to its caller: package scenario
// drives it from a text file, and package auto makes it act by itself.
//
// It shares no code with Baton's SIP handling, which it exists to check.
package scripted

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/scripted/wire"
)

// Config describes a phone. Only Name is required.
type Config struct {
	Name string
	// User defaults to Name. Devices of one user share it.
	User     string
	Password string
	// Digest is MD5 or SHA-256. By default the first challenge is answered.
	Digest string
	// Server is the host:port that every request is sent to. Domain defaults to it.
	Server, Domain string
	// Transport is udp (the default), tcp, tls, ws or wss.
	Transport string
	// IP is the local address, by default 127.0.0.1.
	IP  string
	TLS *tls.Config
	// UDPOnly stops a UDP phone from also taking TCP on its port.
	UDPOnly bool
	// Claim is a false host:port for Via and Contact, as a phone behind NAT has.
	Claim string
	// Instance is the +sip.instance URN. With GRUU, the phone uses the public GRUU as its Contact.
	Instance string
	GRUU     bool
	// ContactParams, such as ";q=0.5", follow the Contact of a REGISTER.
	ContactParams string
	// Allow and Supported replace the usual lists. "none" leaves the header out.
	Allow, Supported string
	// NoTrying stops the automatic 100 to an INVITE.
	NoTrying bool
	// Tolerate turns rules of the judge off.
	Tolerate []Rule
	// Record keeps every message for Log, and every dialog for good.
	Record bool
	// Handle gets what arrives, in the order of each socket. It may call the phone.
	Handle func(*Received)
}

// Received is one message that arrived.
type Received struct {
	*wire.Message
	Raw string
	// Tx is the transaction of the message. For an ACK it is the INVITE's, or nil if there is none.
	Tx     *Tx
	Dialog *Dialog
	// Initial marks a request outside any dialog.
	Initial bool
	// Repeat marks a retransmission, which the phone has dealt with.
	Repeat bool
	// Timeout marks a 408 that the phone made up because nothing came.
	Timeout bool
	// Refuse is the status that a strict phone would answer a faulty request with.
	Refuse int
}

// Entry is one message in a phone's log.
type Entry struct {
	Time   time.Time
	Phone  string
	Sent   bool
	Repeat bool
	Raw    string
}

// Phone is one device. Its methods are safe for concurrent use.
type Phone struct {
	mu      sync.Mutex
	cfg     Config
	sockets *sockets
	retired []*sockets
	readers sync.WaitGroup
	closed  bool
	drop    int
	hangUps int

	clients, servers map[string]*Tx
	dialogs          map[string][]*Dialog // by Call-ID
	unacked          map[*Tx]struct{}
	lastRaw          *Tx

	registration *Dialog
	bound        []string // every Contact that this phone has registered
	gruu         string

	log    []Entry
	faults []Fault
}

// Open binds a phone's sockets. It sends nothing.
func Open(cfg Config) (*Phone, error) {
	cfg.User = cmp.Or(cfg.User, cfg.Name)
	cfg.Domain = cmp.Or(cfg.Domain, cfg.Server)
	cfg.Transport = cmp.Or(cfg.Transport, "udp")
	cfg.IP = cmp.Or(cfg.IP, "127.0.0.1")
	cfg.Allow = cmp.Or(cfg.Allow, "INVITE, ACK, CANCEL, BYE, OPTIONS, REFER, NOTIFY, SUBSCRIBE, UPDATE, PRACK, INFO, MESSAGE")
	if cfg.Supported == "" {
		if cfg.Supported = "replaces"; cfg.Instance != "" {
			cfg.Supported += ", gruu"
		}
	}
	p := &Phone{
		cfg: cfg, clients: map[string]*Tx{}, servers: map[string]*Tx{},
		dialogs: map[string][]*Dialog{}, unacked: map[*Tx]struct{}{},
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.listen(); err != nil {
		return nil, fmt.Errorf("phone %s: %w", cfg.Name, err)
	}
	return p, nil
}

// Close silences the sockets and waits for their readers. A UDP port is freed a little later.
func (p *Phone) Close() {
	p.mu.Lock()
	p.closed = true
	for _, s := range append(p.retired, p.sockets) {
		s.close()
	}
	p.mu.Unlock()
	p.readers.Wait()
}

func locked[T any](p *Phone, get func() T) T {
	p.mu.Lock()
	defer p.mu.Unlock()
	return get()
}

// Point sends later requests to another server. An empty domain keeps the present one.
func (p *Phone) Point(server, domain string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cfg.Server, p.cfg.Domain = server, cmp.Or(domain, p.cfg.Domain, server)
	p.sockets.out = nil
}

// Drop loses the next n messages that arrive. A negative n loses all until the next call.
func (p *Phone) Drop(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop = n
}

// Name returns the phone's name.
func (p *Phone) Name() string { return p.cfg.Name }

// AOR returns the address of record.
func (p *Phone) AOR() string { return locked(p, p.aor) }

// Addr returns the host:port that the phone listens on.
func (p *Phone) Addr() string { return locked(p, func() string { return p.sockets.addr }) }

// Contact returns the URI that the phone registers.
func (p *Phone) Contact() string { return locked(p, p.contact) }

// GRUU returns the public GRUU that the registrar gave, or "".
func (p *Phone) GRUU() string { return locked(p, func() string { return p.gruu }) }

// Via returns a Via value with a fresh branch.
func (p *Phone) Via() string { return locked(p, p.via) }

// Log returns all that was sent and received, if Config.Record is set.
func (p *Phone) Log() []Entry { return locked(p, func() []Entry { return slices.Clone(p.log) }) }

// HangUps counts the connections that the other side has closed.
func (p *Phone) HangUps() int { return locked(p, func() int { return p.hangUps }) }

func (p *Phone) aor() string { return "sip:" + p.cfg.User + "@" + p.cfg.Domain }

func (p *Phone) sentBy() string {
	if strings.HasPrefix(p.cfg.Transport, "ws") {
		return cmp.Or(p.cfg.Claim, p.sockets.invalid)
	}
	return cmp.Or(p.cfg.Claim, p.sockets.addr)
}

func (p *Phone) contact() string {
	uri := "sip:" + p.cfg.User + "@" + p.sentBy()
	switch p.cfg.Transport {
	case "udp":
		return uri
	case "wss": // RFC 7118 section 5.2 has one parameter value for both
		return uri + ";transport=ws"
	}
	return uri + ";transport=" + p.cfg.Transport
}

func (p *Phone) dialogContact() string {
	if p.cfg.GRUU && p.gruu != "" {
		return "<" + p.gruu + ">"
	}
	return "<" + p.contact() + ">"
}

func (p *Phone) via() string {
	return "SIP/2.0/" + strings.ToUpper(p.cfg.Transport) + " " + p.sentBy() + ";branch=z9hG4bK" + unique() + ";rport"
}

func (p *Phone) record(sent, repeat bool, raw string) {
	if p.cfg.Record {
		p.log = append(p.log, Entry{time.Now(), p.cfg.Name, sent, repeat, raw})
	}
}

// after runs f under the lock, unless the phone has closed.
func (p *Phone) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.closed {
			f()
		}
	})
}

// StartRegister sends a REGISTER for this phone's Contact.
func (p *Phone) StartRegister(o Options) (*Tx, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.registration == nil {
		p.registration = p.newDialog(p.aor())
	}
	m := p.registration.request("REGISTER")
	m.URI = "sip:" + p.cfg.Domain
	contact := "<" + p.contact() + ">" + p.cfg.ContactParams
	if p.cfg.Instance != "" {
		contact += `;+sip.instance="<` + p.cfg.Instance + `>"`
	}
	m.Set("Contact", contact)
	m.Set("Expires", "3600")
	o.apply(m)
	for _, contact := range m.List("Contact") {
		if uri := wire.URI(contact); !slices.Contains(p.bound, uri) {
			p.bound = append(p.bound, uri)
		}
	}
	return p.begin(&Tx{dialog: p.registration, request: m, noAuth: o.NoAuth}, m.String())
}

// Register registers for an hour and waits for the 200.
func (p *Phone) Register(ctx context.Context) error {
	tx, err := p.StartRegister(Options{})
	if err != nil {
		return err
	}
	status, err := tx.Wait(ctx)
	if err == nil && status != 200 {
		err = fmt.Errorf("got %d", status)
	}
	if err != nil {
		return fmt.Errorf("%s's REGISTER: %w", p.cfg.Name, err)
	}
	return nil
}

func (p *Phone) learnGRUU(m *wire.Message) {
	for _, contact := range m.List("Contact") {
		if gruu := wire.Param(contact, "pub-gruu"); gruu != "" && wire.Param(contact, "+sip.instance") == "<"+p.cfg.Instance+">" {
			p.gruu = gruu
		}
	}
}

func unique() string { return strconv.FormatUint(rand.Uint64(), 36) }
