package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
)

// listener is one bound socket: packets for UDP, and streams for the rest.
type listener struct {
	edge       string
	transport  flow.Transport
	advertised string
	bound      netip.AddrPort
	// dual is set for an address without a host, which serves IPv4 and IPv6.
	dual     bool
	networks []netip.Prefix
	files    config.TLS
	tls      *tls.Config

	packets *packetSocket
	streams *net.TCPListener
}

// bindAll gives UDP and TCP the same port when both ask for any free one at
// the same address, since peers expect that (RFC 3261 section 18.2.1).
func bindAll(cfg *config.Config) ([]*listener, error) {
	var listeners []*listener
	for i, retries := 0, 0; i < len(cfg.Listeners); i++ {
		spec := cfg.Listeners[i]
		twin := twinOf(cfg.Listeners[:i], spec)
		if twin >= 0 {
			spec.Address = strings.TrimSuffix(spec.Address, "0") + strconv.Itoa(int(listeners[twin].bound.Port()))
		}
		ln, err := bind(cfg.Name, spec)
		if err == nil {
			listeners = append(listeners, ln)
			continue
		}
		closeAll(listeners)
		if retries++; twin < 0 || retries > 20 || !errors.Is(err, syscall.EADDRINUSE) {
			return nil, fmt.Errorf("SIP listener %s %s: %w", spec.Transport, spec.Address, err)
		}
		listeners, i = nil, -1
	}
	return listeners, nil
}

func twinOf(earlier []config.Listener, spec config.Listener) int {
	other := map[string]string{"udp": "tcp", "tcp": "udp"}[spec.Transport]
	twin := -1
	for i, e := range earlier {
		if e.Address != spec.Address || !strings.HasSuffix(e.Address, ":0") {
			continue
		}
		switch e.Transport {
		case other:
			twin = i
		case spec.Transport:
			twin = -1
		}
	}
	return twin
}

func bind(edge string, spec config.Listener) (*listener, error) {
	ln := &listener{edge: edge, transport: flow.Transport(spec.Transport), networks: spec.Networks, files: spec.TLS}
	addr, err := net.ResolveTCPAddr("tcp", spec.Address)
	if err != nil {
		return nil, err
	}
	family := "6"
	if ln.dual = addr.IP == nil; ln.dual {
		family = ""
	} else if addr.IP.To4() != nil {
		family = "4"
	}
	if spec.Advertise == "" && (ln.dual || addr.IP.IsUnspecified()) {
		return nil, errors.New("a wildcard address needs advertise, the address that peers reach it at")
	}
	if ln.transport.Secure() {
		if ln.tls, err = certs.Server(spec.TLS); err != nil {
			return nil, err
		}
	}
	switch ln.transport {
	case flow.UDP:
		if ln.packets, err = listenPackets("udp"+family, (*net.UDPAddr)(addr)); err == nil {
			ln.bound = unmap(ln.packets.LocalAddr().(*net.UDPAddr).AddrPort())
		}
	case flow.TCP, flow.TLS, flow.WS, flow.WSS:
		if ln.streams, err = net.ListenTCP("tcp"+family, addr); err == nil {
			ln.bound = unmap(ln.streams.Addr().(*net.TCPAddr).AddrPort())
		}
	default:
		err = errors.New("the transport must be udp, tcp, tls, ws or wss")
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w: stop what is using it, or choose another port", syscall.EADDRINUSE)
	}
	ln.advertised = advertised(spec.Advertise, ln.bound)
	return ln, err
}

// advertised fills in what the setting leaves out from the bound address.
func advertised(setting string, bound netip.AddrPort) string {
	host, port, err := net.SplitHostPort(setting)
	switch {
	case setting == "":
		return bound.String()
	case err != nil:
		host = strings.Trim(setting, "[]")
	case port != "0":
		return setting
	}
	return net.JoinHostPort(host, strconv.Itoa(int(bound.Port())))
}

func closeAll(listeners []*listener) {
	for _, ln := range listeners {
		if ln.packets != nil {
			_ = ln.packets.Close()
		} else {
			_ = ln.streams.Close()
		}
	}
}

func (ln *listener) flow(remote netip.AddrPort) flow.Flow {
	return flow.Flow{Edge: ln.edge, Transport: ln.transport, Local: ln.advertised, Remote: remote}
}

func (ln *listener) websocket() bool { return ln.transport == flow.WS || ln.transport == flow.WSS }

// fit says how well the listener suits a destination. Zero means that it must not be used.
func (ln *listener) fit(remote netip.Addr) int {
	const (
		none = iota
		possible
		natural
		listed
	)
	own := ln.bound.Addr()
	if (!ln.dual && own.Is4() != remote.Is4()) || (own.IsLoopback() && !remote.IsLoopback()) {
		return none
	}
	fit := none
	for _, network := range ln.networks {
		if network.Contains(remote) {
			fit = max(fit, listed+network.Bits())
		}
	}
	switch {
	case len(ln.networks) > 0:
		return fit
	case own.IsLoopback() == remote.IsLoopback():
		return natural
	}
	return possible
}

func (l *Layer) accept(ln *listener) {
	var warned time.Time
	warn := func(err error) {
		if time.Since(warned) > 10*time.Second {
			warned = time.Now()
			l.log.Warn("refusing SIP connections", "listener", ln.bound, "error", err)
		}
	}
	for l.life.Err() == nil {
		socket, err := ln.streams.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Running out of descriptors passes, and must not end the listener.
			warn(err)
			l.pause()
			continue
		}
		l.mu.Lock()
		c := l.admit(connKey{ln, unmap(socket.RemoteAddr().(*net.TCPAddr).AddrPort())}, false)
		l.mu.Unlock()
		if c == nil {
			warn(ErrLimit)
			_ = socket.Close()
			continue
		}
		l.running.Go(func() { c.answer(socket) })
	}
}

// pause keeps a failing socket from spinning.
func (l *Layer) pause() {
	select {
	case <-l.life.Done():
	case <-time.After(20 * time.Millisecond):
	}
}
