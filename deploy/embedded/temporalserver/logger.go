package temporalserver

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"

	"go.temporal.io/server/common/log/tag"
)

// logger passes on the server's errors. Its warnings are routine, as are the
// errors of requests cut off by a stop, so those go to the debug level.
type logger struct {
	log      *slog.Logger
	stopping atomic.Bool
}

func (l *logger) Debug(string, ...tag.Tag)           {}
func (l *logger) Info(string, ...tag.Tag)            {}
func (l *logger) Warn(msg string, tags ...tag.Tag)   { l.write(slog.LevelDebug, msg, tags) }
func (l *logger) DPanic(msg string, tags ...tag.Tag) { l.Error(msg, tags...) }

func (l *logger) Error(msg string, tags ...tag.Tag) {
	level := slog.LevelError
	if l.stopping.Load() || slices.ContainsFunc(tags, shardNotYetHeld) {
		level = slog.LevelDebug
	}
	l.write(level, msg, tags)
}

// shardNotYetHeld reports an error that the server's queues can meet as it starts, and that they retry.
func shardNotYetHeld(t tag.Tag) bool {
	return t.Key() == "error" && fmt.Sprint(t.Value()) == "shard status unknown"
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
