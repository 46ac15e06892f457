package focus

import (
	"cmp"
	"log/slog"
	"net"
	"net/netip"
	"slices"

	"github.com/baton-sip/baton/internal/config"
)

// Beside starts a focus on loopback behind the edge of this process, and makes it
// the configured one. It starts none if another is configured, or if the edge has no UDP listener.
func Beside(settings *config.Reloader, log *slog.Logger) (stop func(), err error) {
	c := settings.Live.Get()
	i := slices.IndexFunc(c.Listeners, func(l config.Listener) bool { return l.Transport == "udp" })
	if c.Conference.Factory != "" {
		return func() {}, nil
	}
	if i < 0 {
		log.Info("conferences are off: they need conference.factory, or a udp listener for the built-in focus")
		return func() {}, nil
	}
	edge, err := netip.ParseAddrPort(c.Listeners[i].Address)
	if err != nil {
		return nil, err
	}
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if edge.Addr().Is6() {
		loopback = netip.IPv6Loopback()
	}
	// Audio does not pass through the edge, so it must be where the phones reach that.
	o := Options{Address: netip.AddrPortFrom(loopback, 0), Proxy: edge, Media: edge.Addr(), Log: log}
	o.MediaHost, _, _ = net.SplitHostPort(c.Listeners[i].Advertise)
	if edge.Addr().IsUnspecified() {
		o.Proxy = netip.AddrPortFrom(loopback, edge.Port())
	}
	f, err := Start(o)
	if err != nil {
		return nil, err
	}
	settings.Amend(func(c *config.Config) { c.Conference.Factory = cmp.Or(c.Conference.Factory, f.Factory()) })
	return f.Stop, nil
}
