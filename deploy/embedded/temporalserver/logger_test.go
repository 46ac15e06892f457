package temporalserver

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"go.temporal.io/server/common/log/tag"
	"go.temporal.io/server/service/history/shard"
)

func TestOnlyErrorsThatMatterAreLogged(t *testing.T) {
	var out strings.Builder
	l := &logger{log: slog.New(slog.NewTextHandler(&out, nil))}
	l.Error("routine", tag.Error(shard.ErrShardStatusUnknown))
	l.Error("serious", tag.Error(errors.New("disk full")))
	if logged := out.String(); strings.Contains(logged, "routine") || !strings.Contains(logged, "disk full") {
		t.Errorf("logged: %s", logged)
	}
}
