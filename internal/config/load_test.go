package config_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/baton-sip/baton/internal/config"
)

const (
	md5Hash = "0123456789abcdef0123456789abcdef"
	alice   = "users: [{name: alice, md5: " + md5Hash + "}]\n"
	sample  = `# Grüße
domains: [example.com]
listeners:
  - {transport: udp, address: ":5060", advertise: "2001:db8::1", networks: [10.0.0.0/8]}
users:
  - &desk {name: 007, md5: 0123456789ABCDEF0123456789abcdef, trusted: true, may_dial: ["+44*"]}
  - {<<: *desk, name: bob, may_dial: []}
trunks:
  - name: pbx
    uri: sip:${HOST};transport=tcp
    sources: ["2001:DB8::0:2", 192.0.2.0/24]
    username: baton
    password: ${PASSWORD}$${kept}
routes:
  - {prefix: +44, trunks: [pbx]}
limits: {forks: "${FORKS}"}
nats:
  log: {max_age: 2d, max_bytes: 3GiB}
sip:
`
)

func source() config.Source {
	vars := map[string]string{"HOST": "pbx.example.com", "PASSWORD": "a: [b\n${HOST}", "FORKS": "3", "EMPTY": ""}
	return config.Source{Path: "baton.yaml", ServesSIP: true, ServesAPI: true, Lookup: func(name string) (string, bool) {
		value, ok := vars[name]
		return value, ok
	}}
}

func parse(t *testing.T, s config.Source, data []byte) *config.Config {
	t.Helper()
	c, err := s.Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestValuesAreReadAsTheirSettingsType(t *testing.T) {
	c := parse(t, source(), []byte(sample))
	for _, pair := range [][2]any{
		{c.Listeners[0].Address, "0.0.0.0:5060"},
		{c.Listeners[0].Advertise, "[2001:db8::1]:5060"},
		{c.User("007").MD5, config.Secret(md5Hash)},
		{c.User("bob").IsTrusted(), true},
		{c.User("bob").MayDial, []string{}},
		{c.Trunks[0].URI, "sip:pbx.example.com;transport=tcp"},
		{c.Trunks[0].Sources[0], "2001:db8::2"},
		{string(c.Trunks[0].Password), "a: [b\n${HOST}${kept}"},
		{c.Routes[0].Prefix, "+44"},
		{c.Limits.Forks, 3},
		{c.Limits.Headers, config.Default().Limits.Headers},
		{c.NATS.Log, config.Retention{MaxAge: 48 * time.Hour, MaxBytes: 3 << 30}},
		{c.SIP, config.Default().SIP},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got %#v, want %#v", pair[0], pair[1])
		}
	}
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	wide := func(order binary.AppendByteOrder, text string) (data []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return data
	}
	want, windows := parse(t, source(), []byte(sample)), strings.ReplaceAll(sample, "\n", "\r\n")
	for name, data := range map[string][]byte{
		"mark": []byte("\ufeff" + sample), "CRLF": []byte(windows), "document marks": []byte("---\n" + sample + "---\n"),
		"UTF-16LE": wide(binary.LittleEndian, "\ufeff"+windows), "UTF-16BE": wide(binary.BigEndian, "\ufeff"+sample),
		"bare UTF-16LE": wide(binary.LittleEndian, sample), "bare UTF-16BE": wide(binary.BigEndian, sample),
	} {
		if got := parse(t, source(), data); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

var mistakes = map[string]string{
	"\ndomians: [a]":                                                 `:2: unknown key "domians"; did you mean "domains"?`,
	"sip:\n  ring_timeout: 30":                                       ":2: sip.ring_timeout: must be a duration",
	"sip:\n\n  ring_timeout: 6m":                                     ":3: sip.ring_timeout: must be more than zero and at most 5m",
	"sip: {min_expires: 2h}":                                         ":1: sip.max_expires: must be at least min_expires",
	"sip: {pass: [REGISTER]}":                                        ":1: sip.pass: needs pass_to",
	"sip: {}\nsip: {}":                                               ":2: sip: is already set on line 1",
	"sip: {}\n---\nnats: {}":                                         ":2: a second YAML document",
	"sip:\n\tdns: []":                                                ":2: this line is indented with a tab",
	"sip:\n\u00a0\u00a0dns: []":                                      ":2: this line is indented with a tab or a no-break space",
	"```yaml\nsip: {}\n```":                                          ":1: this is a Markdown fence",
	"sip: {}\nlimits: a: b":                                          ":2: bad YAML",
	"\n# caf\xe9":                                                    ":2: this is not UTF-8",
	"hello":                                                          ":1: must hold settings",
	"domains: example.com":                                           ":1: domains: must be a list",
	"domains: [\"sip:a@b\"]":                                         ":1: domains[0]: must be a host",
	"limits: {forks: 0}":                                             ":1: limits.forks: must be more than zero",
	"journal: {spool_bytes: 99999999999TiB}":                         ":1: journal.spool_bytes: must be a size",
	"defaults: {refer: rely}":                                        `:1: defaults.refer: must be one of manage, relay, not "rely"; did you mean "relay"?`,
	"defaults: {may_dial: [\"[\"]}":                                  `:1: defaults.may_dial[0]: "[" is not a pattern`,
	"defaults: &a {<<: *a}":                                          ":1: defaults: << is nested too deeply",
	"users:\n- name: a\n- name: a":                                   `:3: users[1].name: "a" is listed twice`,
	"users:\n-\n- name: a":                                           ":2: users[0]: is empty",
	"users:\n- name: a\n  md5: ${EMPTY}":                             ":3: users[0].md5: must be 32 hex digits",
	"users:\n- name: a\n  md5: ${UNSET}":                             ":3: users[0].md5: the environment variable UNSET is not set",
	"trunks: [{name: a, sources: [example.com]}]":                    ":1: trunks[0].sources[0]: must be an address range",
	"routes:\n- trunks: [pbx]":                                       `:2: routes[0].trunks[0]: no trunk is named "pbx"`,
	"referred_by: {keyring: missing.asc}":                            ":1: referred_by.keyring: open missing.asc",
	"nats: {tls: {ca: load.go}}":                                     ":1: nats.tls.ca: load.go holds no PEM certificate",
	"webhooks: [{name: a, url: ftp://a}]":                            ":1: webhooks[0].url: must be an http",
	"http: {address: \":8080\"}":                                     ":1: http.address: :8080 is off loopback",
	"listeners:\n- {transport: tls, address: \"127.0.0.1:1\"}":       ":2: listeners[0].tls: a tls listener needs cert and key",
	"listeners:\n- {transport: udp, address: \"192.0.2.1:1\"}":       ":2: listeners[0].address: 192.0.2.1:1 is off loopback",
	alice + "listeners:\n- {transport: udp, address: \"0.0.0.0:1\"}": ":3: listeners[0].advertise: is required",
}

func TestEachMistakeIsNamedOnceWithItsLine(t *testing.T) {
	for text, want := range mistakes {
		_, err := source().Parse([]byte(text))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "baton.yaml"+want) || strings.Contains(got, "\n") {
			t.Errorf("%q:\n got %s\nwant baton.yaml%s", text, got, want)
		}
	}
}

func TestAllMistakesComeAtOnceInOrder(t *testing.T) {
	_, err := source().Parse([]byte("nats: {replicas: 9}\nbogus: 1\nlimits: {forks: x}\ndefaults: {dialect: x}\n"))
	var all *config.Error
	if !errors.As(err, &all) || len(all.Problems) != 4 {
		t.Fatalf("got %v", err)
	}
	for i, p := range all.Problems {
		if p.Line != i+1 {
			t.Errorf("problem %d is %+v", i, p)
		}
	}
}

func TestErrorsQuoteNoSecret(t *testing.T) {
	for _, text := range []string{
		"users: [{name: a, md5: hunter2}]",
		"users: [{name: a, password: hunter2}]",
		"users: [\"alice:hunter2\"]",
		"users: [{name: \"alice:hunter2\"}]",
		"nats: {password:hunter2}",
		"nats: {user: a, password: abc,hunter2}",
		"nats:\n  password:hunter2",
		"nats: {user: a, password: *hunter2}",
		"nats:\n  user: a\n  password: !hunter2",
		"nats: {url: \"nats://a:hunter2@b:port\"}",
		"secret: [hunter2]",
		"trunks: [{name: a, uri: \"sip:a:hunter2@\"}]",
		"webhooks: [{name: a, url: \"htp://a/hunter2\"}]",
		"http: {tls: {cert: a, key: \"-----BEGIN hunter2\"}}",
	} {
		if _, err := source().Parse([]byte(text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives: %v", text, err)
		}
	}
}

func TestOpenOnlyOnLoopback(t *testing.T) {
	exposed := config.Source{SIP: "0.0.0.0:5060", Advertise: "sip.example.com", ServesSIP: true}
	if _, err := exposed.Parse([]byte("users: [{name: alice}]")); err == nil {
		t.Error("a user without a hash opened the listener")
	}
	c := parse(t, exposed, []byte(alice))
	if len(c.Listeners) != 2 || c.Listeners[1].Transport != "tcp" || c.Listeners[1].Advertise != "sip.example.com:5060" {
		t.Errorf("the listeners are %+v", c.Listeners)
	}
	parse(t, exposed, []byte("trunks: [{name: pbx, sources: [192.0.2.1]}]"))
	parse(t, exposed, []byte("http: {address: \":8080\"}\n"+alice))
	exposed.Override = func(c *config.Config) { c.Insecure = true }
	parse(t, exposed, nil)

	tokenAlone := "http: {address: \":8080\", tokens: [{name: a, scopes: [read], sha256: " + md5Hash + md5Hash + "}]}"
	if _, err := source().Parse([]byte(tokenAlone)); err == nil {
		t.Error("tokens without TLS opened the API")
	}
}

func TestFileNamesStartFromTheConfigurationsFolder(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "keys.asc"), "keys")
	write(t, filepath.Join(dir, "baton.yaml"), "referred_by: {keyring: keys.asc}")
	c, err := config.Load(filepath.Join(dir, "baton.yaml"))
	if err != nil || c.ReferredBy.Keyring != filepath.Join(dir, "keys.asc") {
		t.Fatalf("got %+v, %v", c, err)
	}
}

func TestACopyWithOtherUsersFindsThose(t *testing.T) {
	c := *parse(t, source(), []byte(alice))
	c.Users = []config.User{{Name: "carol"}}
	if c.User("alice") != nil || c.User("carol") == nil {
		t.Error("the copy answers from the original's users")
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	for text := range mistakes {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := source().Parse(data)
		var problems *config.Error
		if err != nil && (!errors.As(err, &problems) || len(problems.Problems) == 0) {
			t.Fatalf("the error names no problem: %v", err)
		}
		if err == nil && len(c.Listeners) == 0 {
			t.Fatal("a valid configuration has no listeners")
		}
	})
}
