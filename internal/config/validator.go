package config

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"net"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

var plainName = regexp.MustCompile(`^[\w.-]{1,253}$`)

// validator checks values, and brings those it is given pointers to into one
// spelling. It quotes no URL, since a URL may hold a password.
type validator struct {
	*report
	// dir is what relative file names start from.
	dir string
}

func (v validator) oneOf(setting, value string, allowed ...string) {
	if !slices.Contains(allowed, value) {
		v.add(setting, "must be one of %s, not %q%s", strings.Join(allowed, ", "), value, suggest(value, allowed))
	}
}

func (v validator) positive(setting string, n int64) {
	if n <= 0 {
		v.add(setting, "must be more than zero")
	}
}

func (v validator) notNegative(setting string, n int64) {
	if n < 0 {
		v.add(setting, "cannot be negative")
	}
}

func (v validator) upTo(setting string, d, most time.Duration) {
	if d <= 0 || d > most {
		v.add(setting, "must be more than zero and at most %s", most)
	}
}

// unique checks the name of a list's entry against those before it.
func (v validator) unique(setting, name string, seen map[string]bool) {
	if name == "" {
		v.add(setting, "is required")
	} else if seen[name] {
		v.add(setting, "%q is listed twice", name)
	}
	seen[name] = true
}

func (v validator) plain(setting, name string) {
	if name != "" && !plainName.MatchString(name) {
		v.add(setting, "may hold only letters, digits, dots, hyphens and underscores")
	}
}

// together checks two settings of which neither is of use alone.
func (v validator) together(parent, a string, hasA bool, b string, hasB bool) {
	if hasA && !hasB {
		v.add(parent+"."+a, "needs %s beside it", b)
	} else if hasB && !hasA {
		v.add(parent+"."+b, "needs %s beside it", a)
	}
}

func (v validator) hash(setting string, hash *Secret, size int, command string) {
	*hash = Secret(strings.ToLower(string(*hash)))
	if raw, err := hex.DecodeString(string(*hash)); err != nil || len(raw) != size {
		v.add(setting, "must be %d hex digits, as `baton %s` prints them", 2*size, command)
	}
}

func (v validator) patterns(setting string, patterns []string) {
	for i, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil || pattern == "" {
			v.add(index(setting, i), "%q is not a pattern: use * for any text, ? for one character and [0-9] for a range", pattern)
		}
	}
}

func (v validator) hostPort(setting, address string) {
	_, port, err := net.SplitHostPort(address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		v.add(setting, "must be host:port")
	}
}

// sipHost checks what may follow the @ of a SIP URI.
func (v validator) sipHost(setting, host string) {
	if _, err := sipmsg.ParseURI("sip:" + host); err != nil || strings.ContainsAny(host, "@;?/") {
		v.add(setting, "must be a host or host:port, such as example.com")
	}
}

// uri checks a URI, if there is one.
func (v validator) uri(setting, uri string, schemes ...string) {
	if u, err := sipmsg.ParseURI(uri); uri != "" && (err != nil || !slices.Contains(schemes, u.Scheme)) {
		v.add(setting, "must be a %s URI, such as sip:desk@example.com", strings.Join(schemes, " or "))
	}
}

func (v validator) webURL(setting, text string) {
	if u, err := url.Parse(text); err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
		v.add(setting, "must be an http:// or https:// URL")
	}
}

// file returns the content of the named file, or nil if there is none to be had.
func (v validator) file(setting string, name *string) []byte {
	if *name == "" {
		return nil
	}
	if strings.Contains(*name, "-----BEGIN") || strings.Contains(*name, "\n") {
		v.add(setting, "must be the name of a file, not its content")
		return nil
	}
	if !filepath.IsAbs(*name) {
		*name = filepath.Join(v.dir, *name)
	}
	if info, err := os.Stat(*name); err == nil && (!info.Mode().IsRegular() || info.Size() > maxFileBytes) {
		v.add(setting, "%s is not a file of at most %d MiB", *name, maxFileBytes>>20)
		return nil
	}
	content, err := os.ReadFile(*name)
	if err != nil {
		v.add(setting, "%v", err)
		return nil
	}
	return content
}

func (v validator) keyPair(parent, certKey string, cert *string, keyKey string, key *string) {
	v.together(parent, certKey, *cert != "", keyKey, *key != "")
	certPEM, keyPEM := v.file(parent+"."+certKey, cert), v.file(parent+"."+keyKey, key)
	if certPEM != nil && keyPEM != nil {
		if _, err := tls.X509KeyPair(certPEM, keyPEM); err != nil {
			v.add(parent+"."+certKey, "%v", err)
		}
	}
}

func (v validator) authority(setting string, name *string) {
	if pem := v.file(setting, name); pem != nil && !x509.NewCertPool().AppendCertsFromPEM(pem) {
		v.add(setting, "%s holds no PEM certificate", *name)
	}
}

func (v validator) tls(setting string, files *TLS) {
	v.keyPair(setting, "cert", &files.Cert, "key", &files.Key)
	v.authority(setting+".ca", &files.CA)
}
