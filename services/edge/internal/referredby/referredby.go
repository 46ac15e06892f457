// Package referredby makes and checks signed Referred-By headers: the PGP scheme
// of draft-ietf-sip-cc-transfer-04 section 3.2.1, and the tokens of RFC 3892.
//
// A key speaks for the referrer if it names the referrer's address, or the whole
// domain as sip:example.com. The second is how Baton signs for its users.
package referredby

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

// Outcome is what a request's Referred-By proves.
type Outcome int

// Unsigned also covers a request with no Referred-By.
const (
	Unsigned Outcome = iota
	Valid
	Invalid
)

func (o Outcome) String() string { return [...]string{"unsigned", "valid", "invalid"}[o] }

// Keys holds whom Baton trusts and what it signs with. It is safe for concurrent use.
type Keys struct {
	maxAge time.Duration
	pgp    pgpKeys
	smime  smimeKeys
}

// Load reads the files that cfg names. All are optional.
func Load(cfg config.ReferredBy) (*Keys, error) {
	k := &Keys{maxAge: cfg.MaxAge}
	if err := k.pgp.load(cfg); err != nil {
		return nil, err
	}
	if err := k.smime.load(cfg); err != nil {
		return nil, err
	}
	return k, nil
}

// claim is what a signature vouches for.
type claim struct {
	target, date string
	// names are the URIs that the signer's key stands for.
	names []string
}

// Verify checks the Referred-By of a REFER, or of the request that a REFER
// caused, before its Request-URI is rewritten. The error says why it is Invalid.
func (k *Keys) Verify(req *sipmsg.Message, now time.Time) (Outcome, error) {
	values := req.List("Referred-By")
	if !slices.ContainsFunc(values, func(v string) bool { return isSigned(sipmsg.ParseAddress(v)) }) {
		return Unsigned, nil
	}
	if len(values) > 1 {
		return Invalid, errors.New("the request has more than one Referred-By")
	}
	if err := k.verify(req, sipmsg.ParseAddress(values[0]), now); err != nil {
		return Invalid, err
	}
	return Valid, nil
}

func isSigned(by sipmsg.Address) bool {
	return by.Params.Has("cid") || by.Params.Has("scheme") || by.Params.Has("signature")
}

func (k *Keys) verify(req *sipmsg.Message, by sipmsg.Address, now time.Time) error {
	referrer, err := sipmsg.ParseURI(by.URI)
	if err != nil {
		return fmt.Errorf("the referrer: %w", err)
	}
	var c claim
	if by.Params.Has("cid") {
		c, err = k.smime.verify(req, by, now)
	} else {
		// A signature from a clock that runs ahead is for the Date check to judge.
		c, err = k.pgp.verify(by, referrer, now.Add(k.maxAge))
	}
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(c.names, func(name string) bool { return speaksFor(name, referrer) }) {
		return errors.New("the signer is not the referrer")
	}
	date, err := time.Parse(http.TimeFormat, c.date)
	if err != nil {
		return errors.New("the signature covers no valid Date")
	}
	if now.Sub(date).Abs() > k.maxAge {
		return fmt.Errorf("the signed Date is more than %s from now", k.maxAge)
	}
	return checkTarget(req, c.target)
}

func speaksFor(name string, referrer sipmsg.URI) bool {
	u, err := sipmsg.ParseURI(name)
	if err != nil || u.Host == "" {
		return err == nil && u.AOR() == referrer.AOR()
	}
	return strings.EqualFold(u.Host, referrer.Host) && (u.User == "" || u.Username() == referrer.Username())
}

// checkTarget makes sure that the signature was meant for this request (RFC 3892 section 4.1).
func checkTarget(req *sipmsg.Message, signed string) error {
	want, err := sipmsg.ParseURI(signed)
	if err != nil {
		return fmt.Errorf("the signed target: %w", err)
	}
	if req.Method == sipmsg.Refer {
		if !sameURI(want, referTo(req)) {
			return errors.New("the signature is for another Refer-To")
		}
		return nil
	}
	method := sipmsg.Invite
	if want.Params.Has("method") {
		method = want.Params.Get("method")
	}
	switch {
	case method != req.Method:
		return errors.New("the signature is for another method")
	case want.AOR() != sipmsg.AOR(req.URI):
		return errors.New("the signature is for another target")
	case sipmsg.ParseReplaces(want.Header("Replaces")) != sipmsg.ParseReplaces(req.Get("Replaces")):
		return errors.New("the signature is for another Replaces")
	}
	return nil
}

// referTo returns the URI of the one Refer-To, or "".
func referTo(req *sipmsg.Message) string {
	if lines := req.Lines("Refer-To"); len(lines) == 1 {
		return sipmsg.ParseAddress(lines[0]).URI
	}
	return ""
}

func sameURI(a sipmsg.URI, text string) bool {
	b, err := sipmsg.ParseURI(text)
	return err == nil && a.Scheme == b.Scheme && a.AOR() == b.AOR() &&
		strings.EqualFold(string(a.Params), string(b.Params)) && slices.Equal(a.Headers(), b.Headers())
}

// Sign signs the Referred-By of a REFER whose Refer-To is final. It does nothing
// without a signing key or a Referred-By, and leaves another's signature intact.
// The caller vouches that the referrer is who the header says.
func (k *Keys) Sign(req *sipmsg.Message, now time.Time) error {
	by := sipmsg.ParseAddress(req.Get("Referred-By"))
	if (k.smime.key == nil && k.pgp.signer == nil) || req.Method != sipmsg.Refer || !req.Has("Referred-By") || isSigned(by) {
		return nil
	}
	referrer, err := sipmsg.ParseURI(by.URI)
	if err != nil {
		return fmt.Errorf("sign Referred-By: %w", err)
	}
	target := referTo(req)
	if _, err := sipmsg.ParseURI(target); err != nil {
		return fmt.Errorf("sign Referred-By: Refer-To: %w", err)
	}
	if k.smime.key != nil {
		err = k.smime.sign(req, by, now)
	} else {
		err = k.pgp.sign(req, by, referrer, target, now)
	}
	if err != nil {
		return fmt.Errorf("sign Referred-By: %w", err)
	}
	return nil
}

func formatDate(t time.Time) string { return t.UTC().Format(http.TimeFormat) }
