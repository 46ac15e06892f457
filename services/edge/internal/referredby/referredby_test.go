package referredby

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

const (
	alice  = "sip:alice@example.com"
	target = "sip:carol@example.com?Replaces=c%40h%3Bto-tag%3D1%3Bfrom-tag%3D2"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func save(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(cfg config.ReferredBy) *Keys {
	cfg.MaxAge = 5 * time.Minute
	return must(Load(cfg))
}

// A scheme makes a key for a name, and returns the settings to sign with it and to trust it.
var schemes = map[string]func(testing.TB, string) (signer, verifier config.ReferredBy){"PGP": pgpKey, "SMIME": certificate}

func pgpKey(t testing.TB, name string) (signer, verifier config.ReferredBy) {
	settings := &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, Time: func() time.Time { return time.Now().Add(-time.Hour) }}
	entity := must(openpgp.NewEntity(name, "", "", settings))
	var private, public bytes.Buffer
	if entity.SerializePrivate(&private, settings) != nil || entity.Serialize(&public) != nil {
		t.Fatal("cannot write the key")
	}
	return config.ReferredBy{SignPGP: save(t, private.Bytes())}, config.ReferredBy{Keyring: save(t, public.Bytes())}
}

func certificate(t testing.TB, name string) (signer, verifier config.ReferredBy) {
	file := func(kind string, der []byte) string {
		return save(t, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	caKey, key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	from, to := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	ca := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, NotBefore: from, NotAfter: to, IsCA: true, BasicConstraintsValid: true}
	leaf := &x509.Certificate{Subject: pkix.Name{CommonName: "signer"}, NotBefore: from, NotAfter: to, URIs: []*url.URL{must(url.Parse(name))}}
	signer.SignCert = file("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), caKey)))
	signer.SignKey = file("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	verifier.CA = file("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, ca, ca, caKey.Public(), caKey)))
	return signer, verifier
}

func refer() *sipmsg.Message {
	return must(sipmsg.Parse([]byte("REFER sip:bob@example.com SIP/2.0\r\nVia: SIP/2.0/UDP h\r\nFrom: <" + alice + ">;tag=1\r\n" +
		"To: <sip:bob@example.com>\r\nCall-ID: c\r\nCSeq: 1 REFER\r\nRefer-To: <" + target + ">\r\nb: \"Alice\" <" + alice + ">\r\n\r\n")))
}

func sign(t testing.TB, k *Keys, req *sipmsg.Message, now time.Time) *sipmsg.Message {
	if err := k.Sign(req, now); err != nil {
		t.Fatal(err)
	}
	return must(sipmsg.Parse(req.Bytes()))
}

// follow turns a REFER into the INVITE that it asks for, with the token beside an offer.
func follow(req *sipmsg.Message) {
	req.Method, req.URI = sipmsg.Invite, "sip:carol@example.com"
	req.Remove("Refer-To")
	req.Add("Replaces", "c@h;from-tag=2;to-tag=1")
	if len(req.Body) > 0 {
		kind, body := multipart("mixed", append([]string{"Content-Type: application/sdp\r\n\r\nv=0\r\n"}, bodyOf(req).parts()...)...)
		req.SetBody(kind, []byte(body))
	}
}

func expect(t *testing.T, name string, k *Keys, req *sipmsg.Message, now time.Time, want Outcome) {
	t.Helper()
	if got, err := k.Verify(req, now); got != want || (err != nil) != (want == Invalid) {
		t.Errorf("%s: %v (%v), want %v", name, got, err, want)
	}
}

func TestASignatureHoldsOnlyForItsRequest(t *testing.T) {
	everywhere := func(old, changed string) func(*sipmsg.Message) {
		return func(m *sipmsg.Message) {
			*m = *must(sipmsg.Parse(bytes.ReplaceAll(m.Bytes(), []byte(old), []byte(changed))))
		}
	}
	for scheme, newKey := range schemes {
		signer, verifier := newKey(t, "sip:example.com")
		now, k := time.Now(), load(verifier)
		signed := sign(t, load(signer), refer(), now)
		for name, c := range map[string]struct {
			change func(*sipmsg.Message)
			want   Outcome
		}{
			"REFER":            {func(*sipmsg.Message) {}, Valid},
			"INVITE":           {follow, Valid},
			"other Refer-To":   {func(m *sipmsg.Message) { m.Set("Refer-To", "<sip:dave@example.com>") }, Invalid},
			"second Refer-To":  {func(m *sipmsg.Message) { m.Add("Refer-To", "<sip:dave@example.com>") }, Invalid},
			"second referrer":  {func(m *sipmsg.Message) { m.Push("Referred-By", "<sip:dave@example.com>") }, Invalid},
			"other callee":     {func(m *sipmsg.Message) { follow(m); m.URI = "sip:dave@example.com" }, Invalid},
			"other Replaces":   {func(m *sipmsg.Message) { follow(m); m.Set("Replaces", "d@h;from-tag=2;to-tag=1") }, Invalid},
			"other method":     {func(m *sipmsg.Message) { follow(m); m.Method = sipmsg.Subscribe }, Invalid},
			"altered target":   {everywhere("carol@", "carla@"), Invalid},
			"altered referrer": {everywhere("alice@", "alica@"), Invalid},
			"relabelled": {func(m *sipmsg.Message) {
				m.Set("Referred-By", strings.Replace(m.Get("Referred-By"), "alice", "dave", 1))
			}, Invalid},
			"stripped": {func(m *sipmsg.Message) { m.Set("Referred-By", alice) }, Unsigned},
			"absent":   {func(m *sipmsg.Message) { m.Remove("Referred-By") }, Unsigned},
		} {
			req := signed.Clone()
			c.change(req)
			expect(t, scheme+" "+name, k, req, now, c.want)
		}
		for minutes, want := range map[int]Outcome{4: Valid, -4: Valid, 6: Invalid, -6: Invalid} {
			offset := time.Duration(minutes) * time.Minute
			at := now.Add(offset)
			req := signed.Clone()
			req.Set("Date", formatDate(at)) // unsigned, so it must not help
			expect(t, scheme+" "+offset.String()+" later", k, req, at, want)
		}
	}
}

func TestWhoMaySign(t *testing.T) {
	for scheme, newKey := range schemes {
		for name, want := range map[string]Outcome{alice: Valid, "sip:dave@example.com": Invalid, "sip:example.org": Invalid} {
			signer, verifier := newKey(t, name)
			_, stranger := newKey(t, name)
			now := time.Now()
			req := sign(t, load(signer), refer(), now)
			expect(t, scheme+" "+name, load(verifier), req, now, want)
			expect(t, scheme+" its own", load(signer), req, now, want)
			expect(t, scheme+" untrusted", load(stranger), req, now, Invalid)
			expect(t, scheme+" no keys", load(config.ReferredBy{}), req, now, Invalid)
		}
	}
}

func TestSignKeepsWhatIsThere(t *testing.T) {
	for scheme, newKey := range schemes {
		signer, _ := newKey(t, alice)
		req := refer()
		if sign(t, load(config.ReferredBy{}), req, time.Now()); !bytes.Equal(req.Bytes(), refer().Bytes()) {
			t.Errorf("without a key: %s", req.Bytes())
		}
		req.SetBody(sipmsg.ContentSDP, []byte("v=0\r\n"))
		once := sign(t, load(signer), req, time.Now())
		expect(t, scheme, load(signer), once, time.Now(), Valid)
		if twice := sign(t, load(signer), req, time.Now()); once.SDP() != "v=0\r\n" || !bytes.Equal(once.Bytes(), twice.Bytes()) {
			t.Errorf("%s: %s\nthen %s", scheme, once.Bytes(), twice.Bytes())
		}
	}
}

func TestLoadRefusesUselessFiles(t *testing.T) {
	junk, empty := save(t, []byte("junk")), save(t, nil)
	_, public := pgpKey(t, alice)
	for _, cfg := range []config.ReferredBy{
		{Keyring: junk}, {Keyring: junk + ".missing"}, {SignPGP: empty}, {SignPGP: public.Keyring}, {CA: junk}, {SignCert: junk},
	} {
		if _, err := Load(cfg); err == nil {
			t.Errorf("%+v was loaded", cfg)
		}
	}
}

func FuzzVerify(f *testing.F) {
	pgpSigner, trust := pgpKey(f, alice)
	smimeSigner, ca := certificate(f, alice)
	trust.CA = ca.CA
	now, k := time.Now(), load(trust)
	for _, signer := range []config.ReferredBy{pgpSigner, smimeSigner} {
		f.Add(sign(f, load(signer), refer(), now).Bytes())
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		req, _ := sipmsg.Parse(raw)
		if req == nil {
			return
		}
		got, err := k.Verify(req, now)
		if (err != nil) != (got == Invalid) || (got == Valid && sipmsg.AOR(sipmsg.ParseAddress(req.List("Referred-By")[0]).URI) != alice) {
			t.Fatalf("%v, %v", got, err)
		}
	})
}
