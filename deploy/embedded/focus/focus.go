// Package focus is a small conference focus (RFC 4579) that mixes G.711 and
// speaks SIP over UDP. It asks for no credentials, so it belongs on loopback,
// behind the edge. Conferences are kept in memory only.
package focus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

const (
	factoryUser = "conference"
	allowed     = "INVITE, ACK, CANCEL, BYE, OPTIONS, REFER, INFO"
	// goodbyeTimeout bounds the BYEs of a focus that is stopping.
	goodbyeTimeout = 2 * time.Second
)

// sipgo refuses to send a datagram over 1300 bytes, which a few Record-Routes and a description reach.
var allowLargeDatagrams = sync.OnceFunc(func() { sip.UDPMTUSize = 65000 })

// Options place a focus on the network.
type Options struct {
	// Address is where it listens for SIP. Port 0 takes a free one.
	Address netip.AddrPort
	// Proxy, if set, carries the calls that the focus places, and the dialogs that came through it.
	Proxy netip.AddrPort
	// Media is the address that RTP sockets are bound to, and MediaHost what
	// descriptions say instead. Both default to that of Address.
	Media     netip.Addr
	MediaHost string
	Log       *slog.Logger
}

// Focus is a running focus.
type Focus struct {
	options Options
	conn    *net.UDPConn
	ua      *sipgo.UserAgent
	client  *sipgo.Client
	// ctx ends when the focus stops, and with it the tasks.
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu          sync.Mutex
	stopping    bool
	conferences map[string]*conference
	members     map[memberKey]*member
}

// Start opens the focus's socket.
func Start(o Options) (*Focus, error) {
	allowLargeDatagrams()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(o.Address))
	if err != nil {
		return nil, fmt.Errorf("conference focus: %w", err)
	}
	o.Address = netip.AddrPortFrom(o.Address.Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	if !o.Media.IsValid() {
		o.Media = o.Address.Addr()
	}
	if o.MediaHost == "" {
		o.MediaHost = o.Media.String()
	}
	f := &Focus{options: o, conn: conn, conferences: map[string]*conference{}, members: map[memberKey]*member{}}
	server, err := f.userAgent()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("conference focus: %w", err), conn.Close())
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	f.tasks.Go(func() { _ = server.ServeUDP(conn) }) // ends when Stop closes the socket
	f.tasks.Go(f.dropTheDead)
	return f, nil
}

func (f *Focus) userAgent() (*sipgo.Server, error) {
	// sipgo logs whole messages, credentials included, when it cannot parse them.
	quiet := slog.New(slog.DiscardHandler)
	var err error
	f.ua, err = sipgo.NewUA(
		sipgo.WithUserAgentTransportLayerOptions(sip.WithTransportLayerLogger(quiet)),
		sipgo.WithUserAgentTransactionLayerOptions(sip.WithTransactionLayerLogger(quiet),
			sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {})),
	)
	if err != nil {
		return nil, err
	}
	f.client, err = sipgo.NewClient(f.ua, sipgo.WithClientLogger(quiet), sipgo.WithClientConnectionAddr(f.options.Address.String()))
	if err != nil {
		return nil, err
	}
	server, err := sipgo.NewServer(f.ua, sipgo.WithServerLogger(quiet))
	if err != nil {
		return nil, err
	}
	server.OnInvite(f.onInvite)
	server.OnAck(f.onAck)
	server.OnBye(f.onBye)
	server.OnRefer(f.onRefer)
	server.OnOptions(f.onPing)
	server.OnInfo(f.onPing)
	server.OnCancel(func(req *sip.Request, tx sip.ServerTransaction) {
		reply(req, tx, sip.StatusCallTransactionDoesNotExists)
	})
	server.OnNoRoute(func(req *sip.Request, tx sip.ServerTransaction) {
		reply(req, tx, sip.StatusMethodNotAllowed, sip.NewHeader("Allow", allowed))
	})
	return server, nil
}

// Factory returns the conference factory URI.
func (f *Focus) Factory() string { return f.uri(factoryUser) }

func (f *Focus) uri(user string) string { return "sip:" + user + "@" + f.options.Address.String() }

// spawn runs a task that Stop waits for, unless it is too late for that.
func (f *Focus) spawn(task func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.stopping {
		f.tasks.Go(task)
	}
}

// Stop hangs up on everyone and closes the sockets.
func (f *Focus) Stop() {
	f.mu.Lock()
	f.stopping = true
	f.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), goodbyeTimeout)
	defer cancel()
	var goodbyes sync.WaitGroup
	for _, m := range f.everyone() {
		goodbyes.Go(func() { f.hangUp(ctx, m) })
	}
	goodbyes.Wait()
	f.cancel()
	_ = f.conn.Close()
	f.tasks.Wait()
	_ = f.ua.Close()
}
