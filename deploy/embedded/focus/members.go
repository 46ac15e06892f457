package focus

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/deploy/embedded/focus/internal/mixer"
)

const (
	maxMembers       = 512
	maxPerConference = 32
	// A party that has sent no audio for this long is asked whether it is still there.
	maxSilence = 5 * time.Minute
)

// conference lasts while it has members, counting those who are still being called.
type conference struct {
	user  string
	mixer *mixer.Mixer
	size  int
}

type memberKey struct{ callID, localTag string }

// member is one party's call to a conference.
type member struct {
	key        memberKey
	conference *conference
	stream     *mixer.Stream
	// dialog is nil until the call is answered.
	dialog atomic.Pointer[dialog]
	acks   chan *sip.Request
	gone   chan struct{}

	// negotiating is held from an INVITE to its ACK. sipgo gives each message its own
	// goroutine, so the next INVITE may overtake that ACK. It guards the fields below.
	negotiating sync.Mutex
	described   string
	inviteCSeq  uint32
}

// admit makes room for a call in the conference with this user part, or in a
// new one for the factory's. If it cannot, it returns the status that says why.
func (f *Focus) admit(user, callID string) (*member, int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.conferences[user]
	switch {
	case c == nil && user != factoryUser:
		return nil, sip.StatusNotFound
	case f.stopping || len(f.members) >= maxMembers:
		return nil, sip.StatusServiceUnavailable
	case c != nil && c.size >= maxPerConference:
		return nil, sip.StatusBusyHere
	}
	stream, err := mixer.Listen(f.options.Media)
	if err != nil {
		f.options.Log.Error("cannot open an RTP socket", "error", err)
		return nil, sip.StatusServiceUnavailable
	}
	if c == nil {
		// Knowing the URI is what lets a party join, so it cannot be guessed.
		c = &conference{user: "conf-" + randomWord(), mixer: mixer.New()}
		f.conferences[c.user] = c
	}
	m := &member{
		key: memberKey{callID, randomWord()}, conference: c, stream: stream,
		acks: make(chan *sip.Request, 4), gone: make(chan struct{}),
	}
	f.members[m.key] = m
	c.size++
	c.mixer.Add(stream)
	return m, 0
}

// remove reports whether the member was still there.
func (f *Focus) remove(m *member) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.members[m.key] != m {
		return false
	}
	delete(f.members, m.key)
	close(m.gone)
	c := m.conference
	c.mixer.Remove(m.stream)
	m.stream.Close()
	if c.size--; c.size == 0 {
		c.mixer.Close()
		delete(f.conferences, c.user)
	}
	return true
}

func (f *Focus) hangUp(ctx context.Context, m *member) {
	if d := m.dialog.Load(); f.remove(m) && d != nil {
		f.send(ctx, d.request(sip.BYE))
	}
}

// find returns the member whose dialog this is, or nil.
func (f *Focus) find(callID, localTag, remoteTag string) *member {
	f.mu.Lock()
	defer f.mu.Unlock()
	if m := f.members[memberKey{callID, localTag}]; m != nil {
		if d := m.dialog.Load(); d != nil && d.remoteTag == remoteTag {
			return m
		}
	}
	return nil
}

func (f *Focus) sender(req *sip.Request) *member {
	return f.find(header(req, "Call-ID"), tagOf(req, "To"), tagOf(req, "From"))
}

func (f *Focus) everyone() []*member {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Values(f.members))
}

// dropTheDead ends the calls of parties that vanished without a BYE.
func (f *Focus) dropTheDead() {
	rounds := time.NewTicker(maxSilence)
	defer rounds.Stop()
	for {
		select {
		case <-f.ctx.Done():
			return
		case <-rounds.C:
		}
		for _, m := range f.everyone() {
			if d := m.dialog.Load(); d != nil && m.stream.Silence() > maxSilence {
				f.spawn(func() {
					// RFC 3261 section 12.2.1.2
					if s := f.send(f.ctx, d.request(sip.OPTIONS)); s == sip.StatusRequestTimeout || s == sip.StatusCallTransactionDoesNotExists {
						f.hangUp(f.ctx, m)
					}
				})
			}
		}
	}
}

func randomWord() string { return strings.ToLower(rand.Text()) }
