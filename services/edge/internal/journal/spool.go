package journal

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/gofrs/flock"
)

const (
	segmentSuffix = ".spool"
	segmentBytes  = 4 << 20
	// gapReserve is the part of the spool that only gap entries may use.
	gapReserve = 16 << 10
)

var errSpoolFull = errors.New("the spool is full: bring NATS back, or raise journal.spool_bytes")

// spool is a bounded queue of entries on disk. Like JetStream by default, it
// hands writes to the operating system without syncing them, so they outlive
// the process but not a power cut.
type spool struct {
	dir      string
	lock     *flock.Flock
	limit    int64
	bytes    int64
	segments []*segment
	// tail is the last segment, while it takes writes. Those of an earlier run never do.
	tail *os.File
	last uint64
}

func openSpool(dir string, limit int64) (*spool, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &spool{dir: dir, limit: limit, lock: flock.New(filepath.Join(dir, "lock"))}
	if locked, err := s.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, errors.New("another edge is using it: give each edge its own data folder")
	}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *spool) load() error {
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, file := range files {
		name, ok := strings.CutSuffix(file.Name(), segmentSuffix)
		number, err := strconv.ParseUint(name, 10, 64)
		if !ok || err != nil {
			continue
		}
		seg, err := loadSegment(filepath.Join(s.dir, file.Name()))
		if err != nil {
			return err
		}
		s.segments, s.bytes, s.last = append(s.segments, seg), s.bytes+seg.size, number
	}
	return nil
}

func (s *spool) empty() bool { return len(s.segments) == 0 }

// exhausted reports whether everything has been read.
func (s *spool) exhausted() bool {
	return s.empty() || (len(s.segments) == 1 && s.segments[0].offset == s.segments[0].size)
}

func (s *spool) roomy() bool { return s.bytes <= s.limit/2 }

// append writes as many of the entries as it can, in order, and returns how many.
func (s *spool) append(entries []*pending, reserved bool) (written int, err error) {
	limit := s.limit
	if !reserved {
		limit -= min(gapReserve, s.limit/4)
	}
	// Space comes back a segment at a time, so a small spool has small segments.
	size := min(segmentBytes, s.limit/8)
	for written < len(entries) && err == nil {
		var chunk []byte
		n := 0
		for _, p := range entries[written:] {
			var longer []byte
			if longer, err = appendRecord(chunk, p); err == nil && s.bytes+segmentHeader+int64(len(longer)) > limit {
				err = errSpoolFull
			}
			if err != nil {
				break
			}
			if chunk, n = longer, n+1; int64(len(chunk)) >= size {
				break
			}
		}
		if n > 0 {
			if err := s.write(chunk, size); err != nil {
				return written, err
			}
			written += n
		}
	}
	return written, err
}

func (s *spool) write(chunk []byte, segmentSize int64) error {
	if s.tail == nil {
		s.last++
		path := filepath.Join(s.dir, fmt.Sprintf("%016d%s", s.last, segmentSuffix))
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		if _, err := f.Write(append([]byte(magic), encodeCursor(segmentHeader)...)); err != nil {
			return errors.Join(err, f.Close(), os.Remove(path))
		}
		s.tail, s.bytes = f, s.bytes+segmentHeader
		s.segments = append(s.segments, &segment{path: path, size: segmentHeader, offset: segmentHeader})
	}
	seg := s.segments[len(s.segments)-1]
	if _, err := s.tail.WriteAt(chunk, seg.size); err != nil {
		return errors.Join(err, s.tail.Truncate(seg.size))
	}
	seg.size += int64(len(chunk))
	if s.bytes += int64(len(chunk)); seg.size >= segmentSize {
		s.seal()
	}
	return nil
}

func (s *spool) seal() {
	if s.tail != nil {
		_ = s.tail.Close() // each write was checked, and a late failure shows as a bad checksum
		s.tail = nil
	}
}

// read returns the next entries of a spool that is not empty.
func (s *spool) read(most int) ([]*pending, error) { return s.segments[0].read(most) }

// commit forgets everything that has been read.
func (s *spool) commit() error {
	if s.empty() {
		return nil
	}
	seg := s.segments[0]
	if seg.offset < seg.size {
		return seg.saveCursor()
	}
	if s.segments, s.bytes = s.segments[1:], s.bytes-seg.size; s.empty() {
		s.seal()
	}
	return os.Remove(seg.path)
}

func (s *spool) close() error {
	var err error
	if s.tail != nil {
		err = s.tail.Sync()
	}
	s.seal()
	return errors.Join(err, s.lock.Unlock())
}
