package api_test

import (
	"context"
	"testing"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/control"
	"github.com/baton-sip/baton/schemas"
)

func TestATraceRunsFromTheClientOverTheBus(t *testing.T) {
	otel.SetTracerProvider(sdk.NewTracerProvider())
	otel.SetTextMapPropagator(propagation.TraceContext{})
	b := start(t, noTransfers(""))
	nc, seen := b.NATS(), make(chan trace.SpanContext, 1)
	stop, err := control.ActOnLeg.Serve(nc, 1, func(ctx context.Context, _ control.Act) (schemas.Call, error) {
		seen <- trace.SpanContextFromContext(ctx)
		return schemas.Call{}, bus.Errorf(404, "no such leg")
	})
	check(t, err)
	defer stop()
	check(t, nc.Flush())

	const traceID, clientSpan = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
	b.with("traceparent", "00-"+traceID+"-"+clientSpan+"-01").post(hold, "").refused(404, "no such leg")
	if parent := <-seen; parent.TraceID().String() != traceID || parent.SpanID().String() == clientSpan {
		t.Errorf("the request arrived in trace %s under span %s, want a span of the API's in %s", parent.TraceID(), parent.SpanID(), traceID)
	}
}
