package scenarios

import (
	"os"
	"regexp"
	"testing"
)

func TestTheManualNamesScenariosThatExist(t *testing.T) {
	manual, err := os.ReadFile("../../docs/standards.md")
	if err != nil {
		t.Fatal(err)
	}
	named := regexp.MustCompile(`[\w-]+/[\w-]+\.flow`).FindAllString(string(manual), -1)
	if len(named) == 0 {
		t.Fatal("docs/standards.md names no scenario")
	}
	for _, name := range named {
		if _, err := os.Stat(name); err != nil {
			t.Errorf("docs/standards.md: %v", err)
		}
	}
}
