package scenario

import (
	"crypto/tls"
	"fmt"
	"os"

	"github.com/baton-sip/baton/internal/scripted/pki"
)

// authority returns the run's certificate authority, and makes it on first use.
func (r *runner) authority() (*pki.Authority, error) {
	if r.pki != nil {
		return r.pki, nil
	}
	var err error
	if r.dir, err = os.MkdirTemp("", "baton-scenario-"); err != nil {
		return nil, err
	}
	r.pki, err = pki.New(r.dir)
	return r.pki, err
}

func (r *runner) clientTLS(certificateName string) (*tls.Config, error) {
	ca, err := r.authority()
	if err != nil {
		return nil, err
	}
	return ca.Client(certificateName)
}

func (r *runner) tlsFile(which string) (string, error) {
	ca, err := r.authority()
	if err != nil {
		return "", err
	}
	if file := map[string]string{"ca": ca.CAFile, "cert": ca.CertFile, "key": ca.KeyFile}[which]; file != "" {
		return file, nil
	}
	return "", fmt.Errorf("$tls.%s is not set: want ca, cert or key", which)
}
