package network

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

func save(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// pgpKey returns a key for a SIP address, and the files of its public and private halves.
func pgpKey(t *testing.T, address string) (key *openpgp.Entity, public, private string) {
	settings := &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, Time: func() time.Time { return time.Now().Add(-time.Hour) }}
	key = must(openpgp.NewEntity(address, "", "", settings))
	var publicBytes, privateBytes bytes.Buffer
	if err := errors.Join(key.SerializePrivate(&privateBytes, settings), key.Serialize(&publicBytes)); err != nil {
		t.Fatal(err)
	}
	return key, save(t, publicBytes.Bytes()), save(t, privateBytes.Bytes())
}

func TestSignaturePolicies(t *testing.T) {
	t.Parallel()
	key, keyring, _ := pgpKey(t, "sip:baton.invalid")
	// signed follows draft-ietf-sip-cc-transfer-04 section 3.2.1.
	signed := func(age time.Duration) string {
		const target = "sip:carol@baton.invalid"
		referrer := "sip:alice@baton.invalid?Date=" + strings.ReplaceAll(url.QueryEscape(time.Now().Add(-age).UTC().Format(http.TimeFormat)), "+", "%20")
		var signature bytes.Buffer
		if err := openpgp.DetachSign(&signature, key, strings.NewReader(referrer+target), nil); err != nil {
			t.Fatal(err)
		}
		return fmt.Sprintf(`<%s>;ref=<%s>;scheme=pgp;signature="%s"`, referrer, target, base64.StdEncoding.EncodeToString(signature.Bytes()))
	}
	play(t, fmt.Sprintf(`
phones alice bob carol lax auto=progress
config
  domains: [baton.invalid]
  referred_by: {keyring: %q}
  users:
    - {name: alice, signature: require}
    - {name: bob, signature: verify}
    - {name: lax, refer: relay}
set good %s
set old %s

bob calls alice
alice => REFER 429 | Refer-To: <$carol>
alice => REFER 429 | Refer-To: <$carol> | Referred-By: <$alice>
alice => REFER 429 | Refer-To: <$carol> | Referred-By: $old
alice => REFER 429 | Refer-To: <$lax> | Referred-By: $good
bob/2 => INVITE $carol 429 | Referred-By: $old
bob/2 => INVITE $lax 429 | Referred-By: $good
bob/2 calls carol 486 | Referred-By: <$alice>
lax calls carol
lax => carol REFER 603 | Refer-To: <$bob> | Referred-By: $old
lax => carol BYE

alice => REFER 202 | Refer-To: <$carol> | Referred-By: $good
bob <= REFER | Referred-By = $good
bob/2 -> INVITE referred
carol <- INVITE | Referred-By = $good
carol answers bob/2
bob => NOTIFY frag=200
alice <= NOTIFY frag=200
alice => BYE
bob <= BYE
until GET /v1/transfers | transfers[origin=phone].state = succeeded
`, keyring, signed(0), signed(time.Hour)), nil, nil)
}

// batonSigns has Baton sign a transfer from the API. What bob gets must pass his own policy, which requires a signature.
const batonSigns = `
phones alice bob carol auto=progress,reinvite
config
  domains: [baton.invalid]
  defaults: {signature: require}
  referred_by: %s
bob calls alice
POST /v1/transfers 202 {"leg": "$alice.leg", "to": "$carol", "method": "refer"} | id -> t
`

func TestBatonSignsWithPGP(t *testing.T) {
	t.Parallel()
	_, _, private := pgpKey(t, "sip:baton.invalid")
	play(t, fmt.Sprintf(batonSigns, fmt.Sprintf("{sign_pgp: %q}", private))+`
bob <= REFER | Referred-By: scheme=pgp
bob/2 calls carol referred 486
`, nil, nil)
}

func TestATokenIsMadeVerifiedAndCarriedIntact(t *testing.T) {
	t.Parallel()
	file := func(kind string, der []byte) string {
		return save(t, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Baton"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		URIs: []*url.URL{must(url.Parse("sip:baton.invalid"))}, IsCA: true, BasicConstraintsValid: true,
	}
	cert := file("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))
	keys := fmt.Sprintf("{ca: %[1]q, sign_cert: %[1]q, sign_key: %q}", cert, file("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))))
	play(t, fmt.Sprintf(batonSigns, keys)+`
bob <= REFER | Referred-By: cid= | Referred-By -> by | body -> token | Content-Type -> type
bob/2 calls carol referred 486 | body: $token | Content-Type: $type
bob => NOTIFY frag=486
until GET /v1/transfers/$t | state = failed
alice <-> bob

# The same token from alice's phone is of no use for another target, or without its body.
alice => REFER 429 | Refer-To: <$bob> | Referred-By: $by | body: $token | Content-Type: $type
alice => REFER 429 | Refer-To: <$carol> | Referred-By: $by
alice => REFER 202 | Refer-To: <$carol> | Referred-By: $by | body: $token | Content-Type: $type
bob <= REFER | Referred-By = $by | body = $token | Content-Type = $type
bob => NOTIFY frag=486
alice <= NOTIFY frag=486
`, nil, nil)
}
