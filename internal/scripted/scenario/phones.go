package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
)

// natAddress is false, yet on loopback, so that a server that believes it reaches nobody.
const natAddress = "127.63.0.1:9"

var (
	transports    = []string{"udp", "tcp", "tls", "ws", "wss"}
	phoneFlags    = []string{"ipv6", "instance", "gruu", "nat", "unregistered", "udponly", "notrying"}
	phoneSettings = []string{"user", "password", "digest", "domain", "server", "ip", "claim", "q", "params", "allow", "supported", "cert", "auto", "tolerate"}
	reservedNames = []string{"port", "tls", "sip", "domain", "http", "unique", "raw"}
)

type phoneSpec struct {
	statement
	name     string
	settings map[string]string // a flag has the value "yes"
}

func (p phoneSpec) has(flag string) bool { return p.settings[flag] != "" }

func (s *Scenario) declare(st statement, words []string) error {
	settings := map[string]string{"transport": "udp"}
	var names []string
	for _, word := range slices.Concat(words, strings.Fields(strings.Join(st.more, " "))) {
		_, declared := s.party(word)
		switch key, value, isSetting := strings.Cut(word, "="); {
		case isSetting && slices.Contains(phoneSettings, key):
			settings[key] = value
		case slices.Contains(transports, word):
			settings["transport"] = word
		case slices.Contains(phoneFlags, word):
			settings[word] = "yes"
		case plainName.FindString(word) == word && !declared && !slices.Contains(reservedNames, word):
			names = append(names, word)
		default:
			return fmt.Errorf("%q is neither a new phone's name nor a setting", word)
		}
	}
	if len(names) == 0 || (len(names) > 1 && strings.HasPrefix(st.text, "phone ")) {
		return fmt.Errorf("found the names %v: phone takes one, and phones several", names)
	}
	for _, rule := range list(settings["tolerate"]) {
		if !slices.Contains(scripted.Rules, scripted.Rule(rule)) {
			return fmt.Errorf("no rule %q: want one of %v", rule, scripted.Rules)
		}
	}
	for _, name := range names {
		s.phones = append(s.phones, phoneSpec{st, name, settings})
	}
	return checkHabits(list(settings["auto"]))
}

func list(s string) []string { return strings.FieldsFunc(s, func(r rune) bool { return r == ',' }) }

func (r *runner) open(spec phoneSpec) error {
	set := spec.settings
	a := &actor{
		runner: r, spec: spec, user: cmp.Or(set["user"], spec.name),
		lines: map[string]*line{}, habits: map[string]bool{},
	}
	cfg := scripted.Config{
		Name: spec.name, User: a.user, Password: set["password"], Digest: set["digest"], Transport: set["transport"],
		IP: set["ip"], Claim: set["claim"], GRUU: spec.has("gruu"), UDPOnly: spec.has("udponly"), NoTrying: spec.has("notrying"),
		Allow: strings.Join(list(set["allow"]), ", "), Supported: strings.Join(list(set["supported"]), ", "),
		Domain: set["domain"], ContactParams: set["params"], Record: true, Handle: a.receive,
	}
	if spec.has("ipv6") {
		cfg.IP = "::1"
	}
	if spec.has("nat") {
		cfg.Claim = natAddress
	}
	if spec.has("q") {
		cfg.ContactParams += ";q=" + set["q"]
	}
	if spec.has("instance") || spec.has("gruu") {
		a.instance = fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", len(r.actors)+1)
		cfg.Instance = a.instance
	}
	for _, rule := range list(set["tolerate"]) {
		cfg.Tolerate = append(cfg.Tolerate, scripted.Rule(rule))
	}
	for _, habit := range list(set["auto"]) {
		a.habits[habit] = true
	}
	var err error
	if cfg.Transport == "tls" || cfg.Transport == "wss" {
		if cfg.TLS, err = r.clientTLS(set["cert"]); err != nil {
			return err
		}
	}
	if a.Phone, err = scripted.Open(cfg); err != nil {
		return err
	}
	r.actors[spec.name], r.phones = a, append(r.phones, a.Phone)
	return nil
}

// connect points a phone at the running server and registers it.
func (r *runner) connect(spec phoneSpec) error {
	server, err := r.expand(cmp.Or(spec.settings["server"], spec.listener()))
	if err != nil {
		return err
	}
	domain, err := r.expand(cmp.Or(spec.settings["domain"], "$domain"))
	if err != nil {
		return err
	}
	a := r.actors[spec.name]
	a.Point(server, domain)
	if spec.has("unregistered") {
		return nil
	}
	return r.exchange(party{spec.name, "(registration)"}, nil, message{method: "REGISTER"})
}

// listener returns the server address for this phone's transport and address family, with variables in it.
func (p phoneSpec) listener() string {
	name := p.settings["transport"]
	if name == "udp" || name == "tcp" {
		name = "sip"
	}
	switch {
	case p.has("ipv6"):
		return "[::1]:$port." + name + "6"
	case name == "sip":
		return "$sip"
	}
	return "127.0.0.1:$port." + name
}
