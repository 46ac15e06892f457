package dialogs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// session is one spell of reading the log. A single consumer serves all the
// partitions, and is opened anew when they change or NATS has been away.
type session struct {
	*replica
	reads [ident.Partitions]*partition
	// whole is true if no entry is filtered out, so that sequences must follow one another.
	whole bool
	last  uint64
}

var errReread = errors.New("the partitions or the connection changed")

func (r *replica) read(ctx context.Context) {
	var failing time.Time
	// The pause also lets partitions that are gained together start together.
	for pause := 5 * time.Millisecond; bus.Sleep(ctx, pause); {
		attempt, end := context.WithCancelCause(ctx)
		select {
		case <-r.reread:
		default:
		}
		watched := make(chan struct{})
		go func() {
			defer close(watched)
			select {
			case <-r.reread:
				end(errReread)
			case <-attempt.Done():
			}
		}()
		began := time.Now()
		err := (&session{replica: r}).run(attempt)
		asked := attempt.Err() != nil
		end(nil)
		<-watched
		if asked || time.Since(began) > 2*requestTime {
			pause, failing = 5*time.Millisecond, time.Time{}
			continue
		}
		if pause = min(4*pause, 250*time.Millisecond); failing.IsZero() {
			failing = began
		} else if time.Since(failing) > requestTime && r.NATS.IsConnected() {
			r.alarm(alarmRead, err)
		}
	}
}

func (s *session) run(ctx context.Context) error {
	s.mu.Lock()
	s.reads, s.pending = s.partitions, 0
	s.mu.Unlock()
	var subjects []string
	for number, p := range s.reads {
		if p != nil {
			subjects = append(subjects, siplog.Subject(number))
		}
	}
	if len(subjects) == 0 {
		<-ctx.Done()
		return ctx.Err()
	}
	if s.whole = len(subjects) == ident.Partitions; s.whole {
		subjects = nil
	}
	if err := s.resume(ctx); err != nil {
		return err
	}
	return feed.Read(ctx, s.NATS, s.stream, feed.Options{Subjects: subjects, After: s.last}, s.handle)
}

// resume checks each partition's cursor against the log as it is now, and finds the earliest.
func (s *session) resume(ctx context.Context) error {
	stream, err := s.openLog(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	resumed := map[feed.Cursor]feed.Cursor{}
	s.last = math.MaxUint64
	for _, p := range s.reads {
		if p == nil {
			continue
		}
		from := p.cursor // which only this goroutine writes
		to, known := resumed[from]
		if !known {
			var change feed.Change
			if to, change, err = feed.Resume(ctx, stream, from); err != nil {
				return err
			}
			s.report(change, from.Sequence, to.Sequence)
		}
		s.mu.Lock()
		p.advance(to)
		s.mu.Unlock()
		resumed[from], s.last = to, min(s.last, to.Sequence)
	}
	return nil
}

func (s *session) report(change feed.Change, from, to uint64) {
	switch change {
	case feed.Rewound:
		s.alarm(alarmRewound, fmt.Errorf("entry %d has been folded but is no longer in the log, so reading goes on after entry %d", from, to))
	case feed.Truncated:
		s.alarm(alarmTruncated, fmt.Errorf("entries %d to %d were removed before they were read: raise nats.log's limits", from+1, to))
	case feed.Intact:
	}
}

func (s *session) handle(m *feed.Message) error {
	if s.whole && s.last > 0 && m.Sequence > s.last+1 {
		s.report(feed.Truncated, s.last, m.Sequence-1)
	}
	s.last = m.Sequence
	e, err := siplog.Decode(m.Subject, m.Header, m.Data)
	if err != nil {
		s.alarm(alarmEntry, fmt.Errorf("entry %d is passed over: %w", m.Sequence, err))
	}

	s.mu.Lock()
	s.pending, s.reading = m.Pending, m.Stored
	var p *partition
	var out *projection.Output
	if err == nil {
		if p = s.reads[e.Partition]; p != nil && !p.closed && m.Sequence > p.cursor.Sequence {
			out = p.apply(&e, m.Cursor)
		}
	}
	for _, other := range s.reads {
		if other != nil && !other.closed && m.Sequence > other.cursor.Sequence {
			other.advance(m.Cursor)
		}
	}
	s.mu.Unlock()

	if out != nil {
		s.announce(p, out)
	}
	return nil
}

// announce does what may block, and so happens outside the lock.
func (s *session) announce(p *partition, out *projection.Output) {
	for _, e := range out.Events {
		p.outbox.Add(&e)
	}
	for _, transfers := range out.Notices {
		notice, _ := json.Marshal(query.Notice{Transfers: transfers}) // a list of strings
		_ = s.NATS.Publish(query.NoticeSubject, notice)               // notices can be lost
	}
	for _, fault := range out.Faults {
		s.alarm(alarmFold, fault)
	}
	s.metrics.folded(out)
}
