package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/certs"
)

// answer runs an accepted connection.
func (c *conn) answer(tcp net.Conn) {
	defer c.end()
	l := c.layer
	ctx, cancel := context.WithTimeout(l.life, l.limits.MessageTimeout)
	keep := context.AfterFunc(ctx, func() { _ = tcp.Close() })
	socket, peer, err := c.key.listener.handshake(tcp)
	if !keep() {
		err = ctx.Err()
	}
	cancel()
	if err == nil {
		err = c.establish(socket, tcp, peer)
	}
	if err != nil {
		l.log.Debug("SIP handshake failed", "transport", c.flow.Transport, "peer", c.flow.Remote, "error", err)
		_ = tcp.Close()
		return
	}
	l.mu.Lock()
	l.conns[c.key] = c
	l.mu.Unlock()
	c.read(namesOf(peer))
}

// handshake returns the socket that carries SIP, and the client's certificate if it was verified.
func (ln *listener) handshake(tcp net.Conn) (socket net.Conn, peer *x509.Certificate, err error) {
	socket = tcp
	if ln.tls != nil {
		secure := tls.Server(tcp, ln.tls)
		if err := secure.Handshake(); err != nil {
			return nil, nil, err
		}
		socket, peer = secure, verifiedPeer(secure)
	}
	if ln.websocket() {
		err = upgrade(socket)
	}
	return socket, peer, err
}

// dial runs a connection that the edge opens.
func (c *conn) dial(serverName string) {
	defer c.end()
	select {
	case <-c.layer.serving:
	case <-c.layer.life.Done():
		return
	}
	peer, err := c.connect(serverName)
	if err != nil {
		c.layer.log.Info("cannot reach a SIP peer", "transport", c.flow.Transport, "peer", c.flow.Remote, "error", err)
		return
	}
	c.read(namesOf(peer))
}

func (c *conn) connect(serverName string) (peer *x509.Certificate, err error) {
	ln := c.key.listener
	ctx, cancel := context.WithTimeout(c.layer.life, dialTimeout)
	defer cancel()
	var dialer net.Dialer
	if own := ln.bound.Addr(); !own.IsUnspecified() {
		// Peers know the edge by its listener's address.
		dialer.LocalAddr = &net.TCPAddr{IP: own.AsSlice(), Zone: own.Zone()}
	}
	tcp, err := dialer.DialContext(ctx, "tcp", c.flow.Remote.String())
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = tcp.Close()
		}
	}()
	if ln.tls == nil {
		return nil, c.establish(tcp, tcp, nil)
	}
	settings, err := certs.Client(ln.files)
	if err != nil {
		return nil, err
	}
	settings.ServerName = cmp.Or(serverName, c.flow.Remote.Addr().WithZone("").String())
	secure := tls.Client(tcp, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	if peer = verifiedPeer(secure); ln.files.CA == "" {
		// Any public CA will do to reach a server, but only the configured one may vouch for a trunk.
		return nil, c.establish(secure, tcp, peer)
	}
	return peer, c.establish(secure, tcp, peer)
}

// establish lets the queue flow.
func (c *conn) establish(socket, tcp net.Conn, peer *x509.Certificate) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return ErrClosed
	}
	for _, name := range c.wanted {
		if err := peer.VerifyHostname(name); err != nil {
			return err
		}
	}
	c.socket, c.tcp, c.server, c.wanted = socket, tcp, peer, nil
	c.startWriter()
	return nil
}

func verifiedPeer(secure *tls.Conn) *x509.Certificate {
	if chains := secure.ConnectionState().VerifiedChains; len(chains) > 0 {
		return chains[0][0]
	}
	return nil
}

// namesOf returns the domains that a certificate stands for (RFC 5922 section 7.1).
func namesOf(cert *x509.Certificate) []string {
	if cert == nil {
		return nil
	}
	names := slices.Clone(cert.DNSNames)
	for _, uri := range cert.URIs {
		if uri.Scheme == "sip" && !strings.Contains(uri.Opaque, "@") {
			names = append(names, uri.Opaque)
		}
	}
	if len(cert.DNSNames)+len(cert.URIs) == 0 && cert.Subject.CommonName != "" {
		names = append(names, cert.Subject.CommonName)
	}
	return names
}
