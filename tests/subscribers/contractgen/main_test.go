package main

import (
	"bytes"
	"os"
	"regexp"
	"testing"
)

const folder = "../../../schemas/"

func TestTheFilesAreCurrent(t *testing.T) {
	files, err := generate()
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		if have, err := os.ReadFile(folder + name); err != nil || !bytes.Equal(have, want) {
			t.Errorf("schemas/%s is stale: run make generate", name)
		}
	}
	source, err := os.ReadFile(folder + "events.go")
	declared := regexp.MustCompile(`"baton\.[a-z.]+\.v\d+"`).FindAll(source, -1)
	if len(declared) == 0 {
		t.Fatalf("found no event types: %v", err)
	}
	for _, eventType := range declared {
		if !bytes.Contains(files["asyncapi.json"], eventType) {
			t.Errorf("%s is not described: add it to records", eventType)
		}
	}
}
