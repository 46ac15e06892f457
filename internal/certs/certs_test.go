package certs_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// issue writes a new self-signed certificate for localhost. Each gets its own
// file time, since two writes can fall into one tick of the file system's clock.
func issue(t *testing.T, dir string, age time.Duration) config.TLS {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	files := config.TLS{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
	for path, block := range map[string]*pem.Block{
		files.Cert: {Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))},
		files.Key:  {Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))},
	} {
		err = errors.Join(err, os.WriteFile(path, pem.EncodeToMemory(block), 0o600), os.Chtimes(path, time.Time{}, time.Now().Add(-age)))
	}
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// handshake reports whether the server verified a client certificate.
func handshake(server, client *tls.Config) (verified bool, err error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near, far := must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
	defer near.Close()
	defer far.Close()
	_ = far.SetDeadline(time.Now().Add(30 * time.Second))
	client.ServerName = "localhost"
	done := make(chan error, 1)
	go func() { done <- tls.Client(near, client).Handshake() }()
	accepted := tls.Server(far, server)
	err = errors.Join(accepted.Handshake(), <-done)
	return len(accepted.ConnectionState().VerifiedChains) > 0, err
}

func TestARenewedCertificateIsServedAndABrokenOneIsNot(t *testing.T) {
	dir := t.TempDir()
	files := issue(t, dir, time.Hour)
	server, trustsOld := must(certs.Server(files)), must(certs.Client(config.TLS{CA: files.Cert}))
	if err := os.WriteFile(files.Key, []byte("half"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := handshake(server, trustsOld); err != nil {
		t.Fatalf("in the middle of a renewal: %v", err)
	}
	issue(t, dir, 0)
	if _, err := handshake(server, must(certs.Client(config.TLS{CA: files.Cert}))); err != nil {
		t.Fatalf("after a renewal: %v", err)
	}
}

func TestClientCertificatesAreVerifiedIfGiven(t *testing.T) {
	dir := t.TempDir()
	own, trunk, stranger := issue(t, t.TempDir(), 0), issue(t, dir, time.Hour), issue(t, t.TempDir(), 0)
	own.CA, trunk.CA, stranger.CA = trunk.Cert, own.Cert, own.Cert
	server := must(certs.Server(own))
	if verified, err := handshake(server, must(certs.Client(config.TLS{CA: own.Cert}))); verified || err != nil {
		t.Errorf("without a certificate: %v, %v", verified, err)
	}
	if _, err := handshake(server, must(certs.Client(stranger))); err == nil {
		t.Error("a stranger's certificate was accepted")
	}
	client := must(certs.Client(trunk))
	issue(t, dir, 0)
	if verified, err := handshake(server, client); !verified || err != nil {
		t.Errorf("with a renewed certificate and CA: %v, %v", verified, err)
	}
}
