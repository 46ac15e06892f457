package stack

import (
	"sync"
	"testing"
)

const (
	keptBytes    = 4 << 20
	printedBytes = 64 << 10
)

// Output collects the most recent of what a service or process writes.
type Output struct {
	mu   sync.Mutex
	text []byte
}

// newOutput returns an Output whose end is printed if the test fails.
func newOutput(t testing.TB, of string) *Output {
	o := &Output{}
	t.Cleanup(func() {
		if text := o.String(); t.Failed() && text != "" {
			t.Logf("output of %s:\n%s", of, text[max(len(text)-printedBytes, 0):])
		}
	})
	return o
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text = append(o.text, p...)
	o.text = o.text[max(len(o.text)-keptBytes, 0):]
	return len(p), nil
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}
