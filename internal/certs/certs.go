// Package certs builds TLS settings from PEM files, and reads the files again
// when they change, so that renewing a certificate needs no restart.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/baton-sip/baton/internal/config"
)

// Server returns the settings for a listener. With a CA, a client's certificate
// is verified if it offers one. The caller may adjust the result before using it.
func Server(files config.TLS) (*tls.Config, error) {
	pair, err := keyPair(files)
	if err != nil {
		return nil, err
	}
	server := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.get(), nil },
	}
	if files.CA == "" {
		return server, nil
	}
	pool, err := authorities(files.CA)
	if err != nil {
		return nil, err
	}
	server.ClientAuth = tls.VerifyClientCertIfGiven
	server.ClientCAs = pool.get()
	server.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		current := server.Clone()
		current.ClientCAs = pool.get()
		return current, nil
	}
	return server, nil
}

// Client returns the settings for dialling. Without a CA it trusts the system's.
// The client certificate, if any, reloads by itself. The CA is read once per
// call, since crypto/tls has no hook for it: call Client for each dial to follow it.
func Client(files config.TLS) (*tls.Config, error) {
	client := &tls.Config{MinVersion: tls.VersionTLS12}
	if files.CA != "" {
		pool, err := authorities(files.CA)
		if err != nil {
			return nil, err
		}
		client.RootCAs = pool.get()
	}
	if files.Cert != "" || files.Key != "" {
		pair, err := keyPair(files)
		if err != nil {
			return nil, err
		}
		client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.get(), nil }
	}
	return client, nil
}

func keyPair(files config.TLS) (*reloading[*tls.Certificate], error) {
	if files.Cert == "" || files.Key == "" {
		return nil, errors.New("TLS needs both a cert file and a key file")
	}
	return load(func() (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
		if err != nil {
			return nil, fmt.Errorf("certificate %s with key %s: %w", files.Cert, files.Key, err)
		}
		return &pair, nil
	}, files.Cert, files.Key)
}

func authorities(path string) (*reloading[*x509.CertPool], error) {
	return load(func() (*x509.CertPool, error) {
		pem, err := os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("CA file: %w", err)
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("CA file %s holds no PEM certificate", path)
		}
		return pool, nil
	}, path)
}
