package projection

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/siplog"
)

// The bounds on what is remembered in order to tell a repeat. They are part of
// the stored format, since a replay must forget the same things.
const (
	mostHoles   = 64
	mostSources = 256
	sourceLife  = 7 * 24 * time.Hour
	mostRecent  = 1024
)

// source is which entries of one run of an edge have been folded: all up to High, but for the Holes.
type source struct {
	High  uint64    `json:"high"`
	Holes []hole    `json:"holes,omitempty"`
	Seen  time.Time `json:"seen"`
}

type hole struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
}

// admit reports whether an entry is new.
func (t *Table) admit(e *siplog.Entry) bool {
	if e.Seq == 0 {
		// Another replica may repeat a step, so the source does not count.
		return e.Type == siplog.Action || t.head.Recent.add(digest(e.Type, e.CallID, e.Key, string(e.Data)))
	}
	src, known := t.head.Sources[e.Source]
	if !known {
		t.forgetSources(e.Time)
		src = &source{}
		t.head.Sources[strings.Clone(e.Source)] = src
	} else if e.Seq > src.High {
		t.out.Skipped = e.Seq - src.High - 1
	}
	if !src.admit(e.Seq) {
		return false
	}
	src.Seen = e.Time
	return true
}

func (s *source) admit(seq uint64) bool {
	if seq > s.High {
		if seq > s.High+1 {
			s.Holes = append(s.Holes, hole{s.High + 1, seq - 1})
		}
		s.High = seq
	} else {
		i := slices.IndexFunc(s.Holes, func(h hole) bool { return h.First <= seq && seq <= h.Last })
		if i < 0 {
			return false
		}
		rest := []hole{{s.Holes[i].First, seq - 1}, {seq + 1, s.Holes[i].Last}}
		s.Holes = slices.Replace(s.Holes, i, i+1, slices.DeleteFunc(rest, func(h hole) bool { return h.First > h.Last })...)
	}
	s.Holes = s.Holes[max(len(s.Holes)-mostHoles, 0):]
	return true
}

// forgetSources makes room for a new source.
func (t *Table) forgetSources(now time.Time) {
	sources := t.head.Sources
	maps.DeleteFunc(sources, func(_ string, s *source) bool { return now.Sub(s.Seen) > sourceLife })
	if len(sources) >= mostSources {
		delete(sources, slices.MinFunc(slices.Collect(maps.Keys(sources)), func(a, b string) int {
			return cmp.Or(sources[a].Seen.Compare(sources[b].Seen), strings.Compare(a, b))
		}))
	}
}

const digestSize = 8

// recent holds the digests of the latest entries that have a key in place of a number, the oldest first.
type recent []byte

func digest(parts ...string) []byte {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return sum[:digestSize]
}

// add reports whether a digest is new.
func (r *recent) add(digest []byte) bool {
	if bytes.Contains(*r, digest) { // a match across two digests is as unlikely as a collision
		return false
	}
	*r = append((*r)[max(len(*r)-(mostRecent-1)*digestSize, 0):], digest...)
	return true
}
