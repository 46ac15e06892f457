package referredby

import (
	"bytes"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

type pgpKeys struct {
	trusted openpgp.EntityList
	signer  *openpgp.Entity
}

// soundHashes leaves out MD5 and SHA-1, whose signatures can be forged.
var soundHashes = []crypto.Hash{crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA3_256, crypto.SHA3_512}

func (k *pgpKeys) load(cfg config.ReferredBy) (err error) {
	if cfg.Keyring != "" {
		if k.trusted, err = readKeyring(cfg.Keyring); err != nil {
			return fmt.Errorf("referred_by.keyring: %w", err)
		}
	}
	if cfg.SignPGP == "" {
		return nil
	}
	own, err := readKeyring(cfg.SignPGP)
	if err != nil {
		return fmt.Errorf("referred_by.sign_pgp: %w", err)
	}
	key, ok := own[0].SigningKey(time.Now())
	if !ok || key.PrivateKey == nil || key.PrivateKey.Encrypted {
		return fmt.Errorf("referred_by.sign_pgp: %s needs a current private signing key without a passphrase", cfg.SignPGP)
	}
	// What Baton signed comes back to it in the INVITE.
	k.signer, k.trusted = own[0], append(k.trusted, own[0])
	return nil
}

// readKeyring reads at least one key, from binary or from any number of armored blocks.
func readKeyring(path string) (keys openpgp.EntityList, err error) {
	const begin = "-----BEGIN PGP"
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	blocks := strings.Split(string(data), begin)[1:]
	if len(blocks) == 0 {
		keys, err = openpgp.ReadKeyRing(bytes.NewReader(data))
	}
	for i := 0; i < len(blocks) && err == nil; i++ {
		var more openpgp.EntityList
		more, err = openpgp.ReadArmoredKeyRing(strings.NewReader(begin + blocks[i]))
		keys = append(keys, more...)
	}
	if err == nil && len(keys) == 0 {
		err = errors.New("it holds no key")
	}
	if err != nil {
		return nil, fmt.Errorf("%s is no OpenPGP key file: %w", path, err)
	}
	return keys, nil
}

func (k *pgpKeys) verify(by sipmsg.Address, referrer sipmsg.URI, now time.Time) (claim, error) {
	if !strings.EqualFold(by.Params.Get("scheme"), "pgp") {
		return claim{}, errors.New("the signature scheme is not pgp")
	}
	if len(k.trusted) == 0 {
		return claim{}, errors.New("no PGP key is trusted: set referred_by.keyring")
	}
	signature, err := unarmor(by.Params.Get("signature"))
	if err != nil {
		return claim{}, fmt.Errorf("the signature is not base64: %w", err)
	}
	ref := strings.TrimSuffix(strings.TrimPrefix(by.Params.Get("ref"), "<"), ">")
	signer, err := openpgp.CheckDetachedSignatureAndHash(k.trusted, strings.NewReader(by.URI+ref),
		bytes.NewReader(signature), soundHashes, &packet.Config{Time: func() time.Time { return now }})
	if err != nil {
		return claim{}, fmt.Errorf("the PGP signature: %w", err)
	}
	// Only a Date inside the referrer's URL is signed.
	c := claim{target: ref, date: referrer.Header("Date")}
	for _, identity := range signer.Identities {
		if !identity.Revoked(now) {
			c.names = append(c.names, uriOf(identity.Name))
		}
	}
	return c, nil
}

// uriOf reads a user id: a URI or a mail address, alone or in angle brackets after a name.
func uriOf(userID string) string {
	id := strings.TrimSuffix(userID[strings.LastIndexByte(userID, '<')+1:], ">")
	if !strings.Contains(id, ":") && strings.Contains(id, "@") {
		return "sip:" + id
	}
	return id
}

// unarmor reads the body of an armored signature, with or without its checksum (RFC 2543 section 15.1.2).
func unarmor(text string) ([]byte, error) {
	const checksum = len("=XXXX")
	text = strings.Join(strings.Fields(text), "")
	if n := len(text) - checksum; n > 0 && n%4 == 0 && text[n] == '=' {
		text = text[:n]
	}
	return base64.StdEncoding.DecodeString(text)
}

var escapeBrackets = strings.NewReplacer("<", "%3C", ">", "%3E")

func (k *pgpKeys) sign(req *sipmsg.Message, by sipmsg.Address, referrer sipmsg.URI, target string, now time.Time) error {
	by.URI = referrer.WithHeaders(sipmsg.Header{Name: "Date", Value: formatDate(now)}).String()
	ref := escapeBrackets.Replace(target)
	var signature bytes.Buffer
	settings := &packet.Config{Time: func() time.Time { return now }, DefaultHash: crypto.SHA256}
	if err := openpgp.DetachSign(&signature, k.signer, strings.NewReader(by.URI+ref), settings); err != nil {
		return err
	}
	by.Params = by.Params.With("ref", "<"+ref+">").With("scheme", "pgp").With("pgp-version", `"5.0"`).
		With("signature", sipmsg.Quote(base64.StdEncoding.EncodeToString(signature.Bytes())))
	req.Set("Referred-By", by.String())
	return nil
}
