package referredby

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/smallstep/pkcs7"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

type smimeKeys struct {
	trusted *x509.CertPool
	// chain starts with the certificate of key.
	chain []*x509.Certificate
	key   crypto.PrivateKey
}

func (k *smimeKeys) load(cfg config.ReferredBy) error {
	if cfg.CA != "" {
		pem, err := os.ReadFile(cfg.CA)
		if err != nil {
			return fmt.Errorf("referred_by.ca: %w", err)
		}
		if k.trusted = x509.NewCertPool(); !k.trusted.AppendCertsFromPEM(pem) {
			return fmt.Errorf("referred_by.ca: %s holds no PEM certificate", cfg.CA)
		}
	}
	if cfg.SignCert == "" && cfg.SignKey == "" {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(cfg.SignCert, cfg.SignKey)
	if err == nil {
		k.chain, err = x509.ParseCertificates(slices.Concat(pair.Certificate...))
	}
	if err != nil {
		return fmt.Errorf("referred_by.sign_cert and sign_key: %w", err)
	}
	// What Baton signed comes back to it in the INVITE.
	if k.key = pair.PrivateKey; k.trusted == nil {
		k.trusted = x509.NewCertPool()
	}
	k.trusted.AddCert(k.chain[0])
	return nil
}

func (k *smimeKeys) verify(req *sipmsg.Message, by sipmsg.Address, now time.Time) (claim, error) {
	if k.trusted == nil { // the library would skip the chain
		return claim{}, errors.New("no certificate is trusted: set referred_by.ca")
	}
	token, ok := bodyOf(req).find("<"+by.Params.Get("cid")+">", 3)
	if !ok {
		return claim{}, errors.New("the body lacks the token that Referred-By names")
	}
	signed, err := signedData(token)
	if err != nil {
		return claim{}, fmt.Errorf("the token: %w", err)
	}
	signer := signed.GetOnlySigner()
	if signer == nil {
		return claim{}, errors.New("the token needs one signer, with its certificate")
	}
	if signed.Signers[0].DigestAlgorithm.Algorithm.Equal(pkcs7.OIDDigestAlgorithmSHA1) {
		return claim{}, errors.New("the token is signed with SHA-1, which can be forged")
	}
	if err := signed.VerifyWithChainAtTime(k.trusted, now); err != nil {
		return claim{}, fmt.Errorf("the token's signature: %w", err)
	}
	wrapper := parsePart(string(signed.Content))
	if kind, _ := wrapper.contentType(); kind != "message/sipfrag" {
		return claim{}, errors.New("the token signs no message/sipfrag")
	}
	fragment := parsePart(wrapper.body)
	if sipmsg.AOR(sipmsg.ParseAddress(fragment.get("Referred-By", "b")).URI) != sipmsg.AOR(by.URI) {
		return claim{}, errors.New("the token is for another referrer")
	}
	c := claim{target: sipmsg.ParseAddress(fragment.get("Refer-To", "r")).URI, date: fragment.get("Date")}
	for _, uri := range signer.URIs {
		c.names = append(c.names, uri.String())
	}
	for _, address := range signer.EmailAddresses {
		c.names = append(c.names, "sip:"+address)
	}
	return c, nil
}

// signedData reads a detached or an opaque signature (RFC 8551 section 3.5).
func signedData(token part) (*pkcs7.PKCS7, error) {
	signature, parts := token, token.parts()
	if kind, _ := token.contentType(); kind == "multipart/signed" && len(parts) == 2 {
		signature = parsePart(parts[1])
	} else if !strings.HasSuffix(kind, "pkcs7-mime") {
		return nil, errors.New("it is not S/MIME")
	}
	der, err := signature.decoded()
	if err != nil {
		return nil, err
	}
	signed, err := pkcs7.Parse(der)
	if err == nil && len(parts) == 2 {
		// Text is signed with CRLF line ends, whatever it travels with.
		signed.Content = []byte(strings.ReplaceAll(strings.ReplaceAll(parts[0], "\r\n", "\n"), "\n", "\r\n"))
	}
	return signed, err
}

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (k *smimeKeys) sign(req *sipmsg.Message, by sipmsg.Address, now time.Time) error {
	cid, date := rand.Text()+"@baton.invalid", formatDate(now)
	by.Params = by.Params.With("cid", sipmsg.Quote(cid))
	content := "Content-Type: message/sipfrag\r\nContent-Disposition: aib; handling=optional\r\n\r\n" +
		"Date: " + date + "\r\nRefer-To: " + oneLine.Replace(req.Get("Refer-To")) +
		"\r\nReferred-By: " + oneLine.Replace(by.String()) + "\r\n"
	signature, err := k.detachedSignature(content)
	if err != nil {
		return err
	}
	kind, body := multipart(`signed; protocol="application/pkcs7-signature"; micalg=sha-256`, content,
		"Content-Type: application/pkcs7-signature; name=smime.p7s\r\nContent-Transfer-Encoding: base64\r\n"+
			"Content-Disposition: attachment; filename=smime.p7s; handling=required\r\n\r\n"+signature)
	var parts []string
	if len(req.Body) > 0 {
		parts = append(parts, bodyOf(req).String())
		req.Remove(contentHeaders...)
	}
	kind, body = multipart("mixed", append(parts, "Content-Type: "+kind+"\r\nContent-ID: <"+cid+">\r\n\r\n"+body)...)
	req.SetBody(kind, []byte(body))
	req.Set("Referred-By", by.String())
	req.Set("Date", date)
	return nil
}

// detachedSignature returns lines of base64.
func (k *smimeKeys) detachedSignature(content string) (string, error) {
	signed, err := pkcs7.NewSignedData([]byte(content))
	if err != nil {
		return "", err
	}
	signed.SetDigestAlgorithm(pkcs7.OIDDigestAlgorithmSHA256)
	if err := signed.AddSignerChain(k.chain[0], k.key, k.chain[1:], pkcs7.SignerInfoConfig{}); err != nil {
		return "", err
	}
	signed.Detach()
	der, err := signed.Finish()
	var text []byte
	for line := range slices.Chunk(der, 48) {
		text = append(base64.StdEncoding.AppendEncode(text, line), "\r\n"...)
	}
	return string(text), err
}
