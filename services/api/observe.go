package api

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/baton-sip/baton/internal/service"
)

// observe gives each request a span, a count and a log line. All three go by the
// route's pattern, so nothing that a client chose becomes a label.
func observe(env service.Env, mux *http.ServeMux, next http.Handler) http.Handler {
	requests := promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "baton_http_requests_total", Help: "HTTP requests, by route and status.",
	}, []string{"route", "status"})
	seconds := promauto.With(env.Metrics).NewHistogramVec(prometheus.HistogramOpts{
		Name: "baton_http_request_seconds", Help: "How long HTTP requests took, by route.",
		Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
	}, []string{"route"})
	tracer := otel.Tracer("github.com/baton-sip/baton/services/api")

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, route := mux.Handler(r)
		if route == "GET /healthz" || route == "GET /readyz" || route == "GET /metrics" {
			next.ServeHTTP(w, r)
			return
		}
		route = cmp.Or(route, "unknown")
		ctx := otel.GetTextMapPropagator().Extract(r.Context(), propagation.HeaderCarrier(r.Header))
		ctx, span := tracer.Start(ctx, route, trace.WithSpanKind(trace.SpanKindServer))
		defer span.End()
		start, response := time.Now(), &recorder{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(response, r.WithContext(ctx))

		took := time.Since(start)
		requests.WithLabelValues(route, strconv.Itoa(response.status)).Inc()
		seconds.WithLabelValues(route).Observe(took.Seconds())
		span.SetAttributes(attribute.String("url.path", r.URL.Path), attribute.Int("http.response.status_code", response.status))
		if response.status >= http.StatusInternalServerError {
			span.SetStatus(codes.Error, http.StatusText(response.status))
		}
		env.Log.Debug("HTTP request", "route", route, "path", r.URL.Path, "status", response.status, "took", took)
	})
}

type recorder struct {
	http.ResponseWriter
	status int
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

// Unwrap lets http.ResponseController flush and set deadlines.
func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
