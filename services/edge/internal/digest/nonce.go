package digest

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/baton-sip/baton/internal/sipmsg"
)

const (
	// nonceLife also bounds how far the replicas' clocks may differ.
	nonceLife = time.Minute
	// generationSize bounds each of the two generations of used nonces.
	generationSize = 1 << 17
)

// nonce is its expiry in Unix milliseconds and 8 random bytes. On the wire it is
// followed by a MAC that ties it to one realm, source address and Call-ID.
type nonce [16]byte

func (n nonce) expiry() int64 { return int64(binary.BigEndian.Uint64(n[:])) }

func (g *Guard) nonce(realm string, req *sipmsg.Message, source netip.AddrPort, now time.Time) string {
	var n nonce
	binary.BigEndian.PutUint64(n[:], uint64(now.Add(nonceLife).UnixMilli()))
	_, _ = rand.Read(n[8:]) // never fails
	return g.seal(n, realm, req, source)
}

func (g *Guard) seal(n nonce, realm string, req *sipmsg.Message, source netip.AddrPort) string {
	mac := hmac.New(sha256.New, g.secret())
	mac.Write(fmt.Appendf(nil, "digest nonce 1 %x %s %q %q", n[:], source.Addr().Unmap(), realm, req.CallID()))
	return hex.EncodeToString(mac.Sum(n[:])[:2*len(n)])
}

// open returns the credentials' nonce if it is ours, current and meant for this request.
func (g *Guard) open(c credentials, req *sipmsg.Message, source netip.AddrPort, now time.Time) (n nonce, ok bool) {
	raw, err := hex.DecodeString(c.nonce)
	copy(n[:], raw)
	return n, err == nil && hmac.Equal([]byte(c.nonce), []byte(g.seal(n, c.realm, req, source))) &&
		n.expiry() > now.UnixMilli() && n.expiry() <= now.Add(2*nonceLife).UnixMilli()
}

// counts remembers the highest nonce count accepted for each nonce. Only a right
// password adds to it.
type counts struct {
	mu                sync.Mutex
	current, previous generation
	// floor is the latest expiry that has been forgotten. Nonces up to it are
	// refused, so a full table costs a new challenge and never admits a replay.
	floor int64
}

type generation struct {
	counts     map[nonce]uint32
	lastExpiry int64
}

// advance records a count, and reports whether it is new.
func (c *counts) advance(n nonce, count uint32, now time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n.expiry() <= c.floor || count <= max(c.current.counts[n], c.previous.counts[n]) {
		return false
	}
	if len(c.current.counts) >= generationSize || c.previous.lastExpiry < now.UnixMilli() {
		c.floor = max(c.floor, c.previous.lastExpiry)
		c.previous, c.current = c.current, generation{}
	}
	if c.current.counts == nil {
		c.current.counts = map[nonce]uint32{}
	}
	c.current.counts[n], c.current.lastExpiry = count, max(c.current.lastExpiry, n.expiry())
	return true
}
