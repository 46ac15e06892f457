package dialogs

import (
	"errors"
	"testing"
)

func TestLanesKeepEachKeyInOrder(t *testing.T) {
	const keys, items = 7, 10 * laneBatch * laneDepth
	var handled [keys]int
	l := startLanes(3, func(n *int) error {
		if handled[*n%keys]++; handled[*n%keys] != *n/keys+1 {
			t.Errorf("item %d is out of order", *n)
		}
		return nil
	})
	for n := range keys*items + 1 {
		if err := l.add(n%keys, n); err != nil {
			t.Fatal(err)
		}
	}
	if err := l.finish(); err != nil || handled[0] != items+1 || handled[keys-1] != items {
		t.Errorf("the keys had %v items: %v", handled, err)
	}
}

func TestLanesStopAtTheFirstError(t *testing.T) {
	broken, calls := errors.New("broken pipe"), 0
	l := startLanes(1, func(*int) error {
		calls++
		return broken
	})
	var added error
	for n := 0; added == nil && n < 100*laneBatch; n++ {
		added = l.add(0, n)
	}
	if err := l.finish(); !errors.Is(added, broken) || !errors.Is(err, broken) || calls != 1 {
		t.Errorf("after %d calls, add gave %v and finish %v", calls, added, err)
	}
}
