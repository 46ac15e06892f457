package service

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/sdk/trace"

	"github.com/baton-sip/baton/internal/config"
)

// NewLogger returns a logger whose level follows the configuration as it is reloaded.
func NewLogger(w io.Writer, live *config.Live) *slog.Logger {
	options := &slog.HandlerOptions{Level: liveLevel{live}}
	if live.Get().Telemetry.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

type liveLevel struct{ live *config.Live }

func (l liveLevel) Level() slog.Level {
	switch l.live.Get().Telemetry.LogLevel {
	case "debug":
		return slog.LevelDebug
	case "warn":
		return slog.LevelWarn
	case "error":
		return slog.LevelError
	default:
		return slog.LevelInfo
	}
}

// startTracing sets the global tracer provider if a collector is configured.
// The returned function sends the spans that are still waiting.
func startTracing(program string, c *config.Config, log *slog.Logger) (stop func(), err error) {
	if c.Telemetry.OTLP == "" {
		return func() {}, nil
	}
	endpoint, err := url.Parse(c.Telemetry.OTLP)
	if err != nil {
		return nil, fmt.Errorf("telemetry.otlp: %w", err)
	}
	if strings.Trim(endpoint.Path, "/") == "" {
		endpoint.Path = "/v1/traces"
	}
	exporter, err := otlptracehttp.New(context.Background(), otlptracehttp.WithEndpointURL(endpoint.String()))
	if err != nil {
		return nil, fmt.Errorf("telemetry.otlp: %w", err)
	}
	provider := trace.NewTracerProvider(trace.WithBatcher(exporter), trace.WithResource(resource.NewSchemaless(
		attribute.String("service.name", program),
		attribute.String("service.version", Version()),
		attribute.String("service.instance.id", c.Name),
	)))
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("cannot send traces", "error", err) }))
	otel.SetTracerProvider(provider)
	otel.SetTextMapPropagator(propagation.TraceContext{})
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		if err := provider.Shutdown(ctx); err != nil {
			log.Warn("cannot send the last traces", "error", err)
		}
	}, nil
}
