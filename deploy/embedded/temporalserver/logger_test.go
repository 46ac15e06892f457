package temporalserver

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"go.temporal.io/server/common/log/tag"
	"go.temporal.io/server/service/history/shard"
)

func TestOnlyErrorsThatMatterAreLogged(t *testing.T) {
	var out strings.Builder
	l := &logger{log: slog.New(slog.NewTextHandler(&out, nil)), started: time.Now()}
	l.Error("routine", tag.Error(shard.ErrShardStatusUnknown))
	l.Error("serious", tag.Error(errors.New("disk full")))
	l.started = l.started.Add(-startUp)
	l.Error("database lost", tag.Error(shard.ErrShardStatusUnknown))
	if logged := out.String(); strings.Contains(logged, "routine") || !strings.Contains(logged, "disk full") || !strings.Contains(logged, "database lost") {
		t.Errorf("logged: %s", logged)
	}
}
