// Package pki makes throw-away certificates for phones and servers on loopback.
package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Authority signs certificates that last for a day.
type Authority struct {
	// CAFile holds the authority's certificate. CertFile and KeyFile are a server's, for localhost.
	CAFile, CertFile, KeyFile string

	root tls.Certificate
}

// New makes an authority and writes its PEM files to dir.
func New(dir string) (*Authority, error) {
	a := &Authority{CAFile: filepath.Join(dir, "ca.pem"), CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	var err error
	if a.root, err = a.issue("test authority"); err != nil {
		return nil, err
	}
	server, err := a.issue("localhost")
	if err != nil {
		return nil, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(server.PrivateKey)
	write := func(file, kind string, der []byte) error {
		return os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
	}
	return a, errors.Join(err, write(a.CAFile, "CERTIFICATE", a.root.Leaf.Raw),
		write(a.CertFile, "CERTIFICATE", server.Leaf.Raw), write(a.KeyFile, "PRIVATE KEY", key))
}

// Client returns settings that trust the authority. Unless name is empty, they hold a certificate for it.
func (a *Authority) Client(name string) (*tls.Config, error) {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(a.root.Leaf)
	if name == "" {
		return config, nil
	}
	certificate, err := a.issue(name)
	config.Certificates = []tls.Certificate{certificate}
	return config, err
}

// issue signs a certificate. The first is the authority's own.
func (a *Authority) issue(name string) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
	}
	parent, signer := a.root.Leaf, a.root.PrivateKey
	if parent == nil {
		template.IsCA, template.KeyUsage = true, x509.KeyUsageCertSign
		parent, signer = template, key
	} else {
		template.DNSNames, template.IPAddresses = []string{name}, []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
		template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}
