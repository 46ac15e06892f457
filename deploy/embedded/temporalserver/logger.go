package temporalserver

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"go.temporal.io/server/common/log/tag"
	"go.temporal.io/server/service/history/shard"
)

// startUp is how long the server may take to get hold of its shard, which it does in the background.
const startUp = 30 * time.Second

// logger passes on the server's errors. Its warnings are routine, as are the
// errors of requests cut off by a stop, so those go to the debug level.
type logger struct {
	log      *slog.Logger
	started  time.Time
	stopping atomic.Bool
}

func (l *logger) Debug(string, ...tag.Tag)           {}
func (l *logger) Info(string, ...tag.Tag)            {}
func (l *logger) Warn(msg string, tags ...tag.Tag)   { l.write(slog.LevelDebug, msg, tags) }
func (l *logger) DPanic(msg string, tags ...tag.Tag) { l.Error(msg, tags...) }

func (l *logger) Error(msg string, tags ...tag.Tag) {
	level := slog.LevelError
	if l.stopping.Load() || time.Since(l.started) < startUp && slices.ContainsFunc(tags, shardNotHeld) {
		level = slog.LevelDebug
	}
	l.write(level, msg, tags)
}

// shardNotHeld reports an error that the server's queues meet and retry as it starts.
// Later it means that the database is lost. A tag gives only the text of its error.
func shardNotHeld(t tag.Tag) bool {
	return t.Key() == "error" && t.Value() == shard.ErrShardStatusUnknown.Error()
}

func (l *logger) Panic(msg string, tags ...tag.Tag) {
	l.write(slog.LevelError, msg, tags)
	panic(msg)
}

// Fatal must not return: the server carries on after it with nil values.
func (l *logger) Fatal(msg string, tags ...tag.Tag) {
	l.write(slog.LevelError, msg, tags)
	os.Exit(1)
}

func (l *logger) write(level slog.Level, msg string, tags []tag.Tag) {
	ctx := context.Background()
	if !l.log.Enabled(ctx, level) {
		return
	}
	attrs := make([]slog.Attr, len(tags))
	for i, t := range tags {
		attrs[i] = slog.Any(t.Key(), t.Value())
	}
	l.log.LogAttrs(ctx, level, msg, attrs...)
}
