package scenario

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

func compileEvents(words []string, d details) (func(*runner) error, error) {
	if len(words) < 2 || words[len(words)-1] == "..." {
		return nil, errors.New("want: events SUBJECT TYPE TYPE, ending in a type")
	}
	return func(r *runner) error {
		subject, err := r.expand(words[0])
		if err != nil {
			return err
		}
		last, err := r.follow(&sequence{subject: subject, all: words[1:], want: words[1:]})
		if err != nil {
			return err
		}
		if err := r.check(d, func(field string) reading { return readJSON(last, field) }); err != nil {
			return fmt.Errorf("%w\n\n%s", err, last)
		}
		return nil
	}, nil
}

// follow reads the event stream from its start until s is complete, and returns the last event.
func (r *runner) follow(s *sequence) ([]byte, error) {
	request, err := r.prepare(call{method: http.MethodGet, path: "/v1/events?from=start"})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.ctx, r.timeout)
	defer cancel()
	stream, err := r.client.Do(request.WithContext(ctx))
	if err != nil {
		return nil, err
	}
	defer func() { _ = stream.Body.Close() }()
	if stream.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET /v1/events: %s", stream.Status)
	}
	lines := bufio.NewScanner(stream.Body)
	lines.Buffer(nil, maxResponse)
	for lines.Scan() {
		if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data:")); ok {
			if err := s.add(data); err != nil || len(s.want) == 0 {
				return bytes.Clone(data), err
			}
		}
	}
	return nil, fmt.Errorf("%s has had %v, and not %v: %w", s.subject, s.seen, s.want, cmp.Or(lines.Err(), errors.New("the stream ended")))
}

// A sequence matches the events of one subject, or with the subject "*" those of one noun.
type sequence struct {
	subject string
	// want is what is left of all.
	all, want, seen []string
}

func (s *sequence) add(data []byte) error {
	var event struct{ Type, Subject, Sequence string }
	if err := json.Unmarshal(data, &event); err != nil {
		return fmt.Errorf("event %.500s: %w", data, err)
	}
	name := strings.TrimSuffix(strings.TrimPrefix(event.Type, "baton."), ".v1")
	noun, verb, _ := strings.Cut(name, ".")
	sameNoun := slices.ContainsFunc(s.all, func(want string) bool { return strings.HasPrefix(want, noun+".") })
	if event.Subject != s.subject && (s.subject != "*" || !sameNoun) {
		return nil
	}
	s.seen = append(s.seen, name)
	if n, _ := strconv.Atoi(event.Sequence); s.subject != "*" && n != len(s.seen) {
		return fmt.Errorf("the last of %v has the sequence %q", s.seen, event.Sequence)
	}
	next := 0
	for s.want[next] == "..." {
		next++
	}
	if s.want[next] == name || s.want[next] == verb {
		s.want = s.want[next+1:]
	} else if next == 0 && verb != "updated" {
		return fmt.Errorf("want %s next, but %s has had %v", s.want[0], s.subject, s.seen)
	}
	return nil
}
