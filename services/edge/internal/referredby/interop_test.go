//go:build interop

package referredby

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

func run(t *testing.T, input, name string, args ...string) []byte {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, &complaints)
	}
	return out
}

func TestWithGPG(t *testing.T) {
	for _, algorithm := range []string{"ed25519", "rsa2048"} {
		home := must(os.MkdirTemp("", "gpg")) // short, for the agent's socket
		t.Cleanup(func() {
			run(t, "", "gpgconf", "--homedir", home, "--kill", "gpg-agent")
			_ = os.RemoveAll(home)
		})
		gpg := func(input string, args ...string) []byte {
			return run(t, input, "gpg", append([]string{"--homedir", home, "--batch", "--pinentry-mode", "loopback", "--passphrase", ""}, args...)...)
		}
		gpg("", "--quick-generate-key", "Alice <alice@example.com>", algorithm, "sign")
		k := load(config.ReferredBy{Keyring: save(t, gpg("", "--armor", "--export"))})

		dated := alice + "?Date=" + sipmsg.Escape(formatDate(time.Now()))
		for _, c := range []struct {
			referrer, hash string
			want           Outcome
		}{{dated, "SHA256", Valid}, {alice, "SHA256", Invalid}, {dated, "SHA1", Invalid}} {
			if c.hash == "SHA1" && algorithm != "rsa2048" {
				continue
			}
			_, armored, _ := strings.Cut(string(gpg(c.referrer+target, "--armor", "--digest-algo", c.hash, "--detach-sign")), "\n\n")
			armored, _, _ = strings.Cut(strings.ReplaceAll(armored, "\n", ""), "-----")
			req := refer()
			req.Set("Referred-By", "<"+c.referrer+">;ref=<"+target+`>;scheme=pgp;pgp-version="5.0";signature="`+armored+`"`)
			expect(t, algorithm+" "+c.hash+" "+c.referrer, k, req, time.Now(), c.want)
		}

		own := load(config.ReferredBy{SignPGP: save(t, gpg("", "--armor", "--export-secret-keys"))})
		by := sipmsg.ParseAddress(sign(t, own, refer(), time.Now()).Get("Referred-By"))
		armored := "-----BEGIN PGP SIGNATURE-----\n\n" + by.Params.Get("signature") + "\n-----END PGP SIGNATURE-----\n"
		gpg(by.URI+target, "--verify", save(t, []byte(armored)), "-")
	}
}

func TestWithOpenSSL(t *testing.T) {
	ecdsaSigner, trust := certificate(t, alice)
	cert, key := save(t, nil), save(t, nil)
	run(t, "", "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=alice",
		"-addext", "subjectAltName=URI:"+alice, "-out", cert, "-keyout", key)
	for ca, signer := range map[string]config.ReferredBy{trust.CA: ecdsaSigner, cert: {SignCert: cert, SignKey: key}} {
		const by = "<" + alice + `>;cid="1@example.com"`
		fragment := "Content-Type: message/sipfrag\nContent-Disposition: aib; handling=optional\n\n" +
			"Date: " + formatDate(time.Now()) + "\nRefer-To: <" + target + ">\nReferred-By: " + by + "\n"
		for command, want := range map[string]Outcome{
			"smime": Valid, "cms -crlfeol": Valid, "cms -nodetach": Valid, "cms -noattr": Valid, "cms -md sha1": Invalid,
		} {
			token := run(t, fragment, "openssl", append(strings.Fields(command), "-sign", "-signer", signer.SignCert, "-inkey", signer.SignKey)...)
			kind, body := multipart("mixed", "Content-ID: <1@example.com>\r\n"+string(token))
			req := refer()
			req.Set("Referred-By", by)
			req.SetBody(kind, []byte(body))
			expect(t, command, load(config.ReferredBy{CA: ca}), req, time.Now(), want)
		}

		token := bodyOf(sign(t, load(signer), refer(), time.Now())).parts()[0]
		if content := run(t, token, "openssl", "cms", "-verify", "-CAfile", ca); !bytes.Contains(content, []byte("Refer-To: <"+target+">")) {
			t.Errorf("openssl read %s", content)
		}
	}
}
