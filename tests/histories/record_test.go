//go:build record

package histories

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"go.temporal.io/api/temporalproto"
)

// recorded names the scenarios whose histories the workflow's replay test has.
var recorded = []string{
	"blind", "blind-api-busy", "consult-fallback", "consult-attended", "consult-protect", "attended", "attended-retries",
	"semi-attended", "splice", "recall", "stuck", "deadline",
}

// TestRecord writes the histories that are missing. One that exists stands for
// transfers that are running somewhere, and is never replaced.
func TestRecord(t *testing.T) {
	host, err := os.Hostname()
	check(t, err)
	// The host's name is in a worker's identity, and in that of its own task queue.
	anonymous := strings.NewReplacer("@"+host+"@", "@host@", `"`+host+":", `"host:`)
	for _, name := range recorded {
		file := "../../services/transfers/internal/workflow/testdata/" + name + ".json"
		if _, err := os.Stat(file); !errors.Is(err, fs.ErrNotExist) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			data, err := temporalproto.CustomJSONMarshalOptions{}.Marshal(play(t, name))
			check(t, err)
			check(t, os.WriteFile(file, []byte(anonymous.Replace(string(data))+"\n"), 0o644))
		})
	}
}
