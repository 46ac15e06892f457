package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Problem is one thing wrong with a configuration. It never quotes a secret.
type Problem struct {
	// Line is 0 for a value that is not in the file.
	Line int
	// Setting is a path such as users[2].md5.
	Setting string
	Message string
}

// Error lists everything wrong with a configuration, in the order of the file.
type Error struct {
	File     string
	Problems []Problem
}

// Error gives one line to each problem.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, p := range e.Problems {
		if p.Line > 0 {
			lines[i] = fmt.Sprintf("%s:%d: ", e.File, p.Line)
		} else if p.Setting == "" {
			lines[i] = e.File + ": "
		}
		if p.Setting != "" {
			lines[i] += p.Setting + ": "
		}
		lines[i] += p.Message
	}
	return strings.Join(lines, "\n")
}

// report collects problems, and knows on which line each setting stands.
type report struct {
	lines    map[string]int
	problems []Problem
	// unread holds the settings whose value could not be read, and so is not judged.
	unread map[string]bool
}

func newReport() *report { return &report{lines: map[string]int{}, unread: map[string]bool{}} }

// add blames the setting's line, or for a missing setting the line of what should hold it.
func (r *report) add(setting, format string, args ...any) {
	line := 0
	for at := setting; at != ""; at = at[:max(strings.LastIndexAny(at, ".["), 0)] {
		if r.unread[at] {
			return
		}
		line = cmp.Or(line, r.lines[at])
	}
	r.problems = append(r.problems, Problem{line, setting, fmt.Sprintf(format, args...)})
}

func (r *report) err(file string) error {
	if len(r.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(r.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return &Error{File: file, Problems: r.problems}
}

// suggest names the known word that a mistyped one is nearest to, if any is near.
func suggest(word string, known []string) string {
	best, least := "", min(len(word)/3+1, 3)+1
	for _, candidate := range known {
		if d := distance(strings.ToLower(word), strings.ToLower(candidate)); d < least {
			best, least = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// distance is the Levenshtein distance.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
