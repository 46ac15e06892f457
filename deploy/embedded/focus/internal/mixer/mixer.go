// Package mixer mixes G.711 streams, so that each party hears all the others.
package mixer

import (
	"slices"
	"sync"
	"time"

	"github.com/emiago/diago/audio"
)

const (
	frameTime    = 20 * time.Millisecond
	frameSamples = 160
	// frameBytes is a frame as 16-bit linear samples.
	frameBytes = 2 * frameSamples
)

// Mixer sends each of its streams the sum of the others. One clock drives them
// all, so a party that is silent, on hold or gone delays nobody.
type Mixer struct {
	stop chan struct{}
	done sync.WaitGroup

	mu      sync.Mutex
	streams []*Stream
}

// New starts a mixer.
func New() *Mixer {
	m := &Mixer{stop: make(chan struct{})}
	m.done.Go(func() {
		clock := time.NewTicker(frameTime)
		defer clock.Stop()
		for next := time.Now(); ; {
			select {
			case <-m.stop:
				return
			case <-clock.C:
			}
			// A ticker drops the ticks that a busy machine misses. Catch up, within what streams buffer.
			if oldest := time.Now().Add(-maxFrames * frameTime); next.Before(oldest) {
				next = oldest
			}
			for ; time.Since(next) >= frameTime/2; next = next.Add(frameTime) {
				m.mix()
			}
		}
	})
	return m
}

// Add puts a stream into the mix.
func (m *Mixer) Add(s *Stream) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.streams = append(m.streams, s)
}

// Remove takes a stream out of the mix.
func (m *Mixer) Remove(s *Stream) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.streams = slices.DeleteFunc(m.streams, func(other *Stream) bool { return other == s })
}

// Close stops the mixer. It does not close the streams.
func (m *Mixer) Close() {
	close(m.stop)
	m.done.Wait()
}

func (m *Mixer) mix() {
	m.mu.Lock()
	defer m.mu.Unlock()
	frames := make([][frameBytes]byte, len(m.streams))
	for i, s := range m.streams {
		s.take(frames[i][:])
	}
	for listener, s := range m.streams {
		// Taking a party's own frame out of one shared sum would leave an echo wherever that clipped.
		var sum [frameBytes]byte
		for speaker := range frames {
			if speaker != listener {
				audio.PCMMix(sum[:], sum[:], frames[speaker][:])
			}
		}
		s.send(sum[:])
	}
}
