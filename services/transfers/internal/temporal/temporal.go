// Package temporal is the service's connection to Temporal.
package temporal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/opentelemetry"
	"go.temporal.io/sdk/converter"
	sdklog "go.temporal.io/sdk/log"
	"go.temporal.io/sdk/temporal"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/baton-sip/baton/internal/bus"
	"github.com/baton-sip/baton/internal/certs"
	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/services/transfers/internal/watch"
	"github.com/baton-sip/baton/services/transfers/internal/workflow"
)

// Client is safe for concurrent use.
type Client struct {
	client.Client
	Config         config.Temporal
	log            *slog.Logger
	up, searchable atomic.Bool
	missed         atomic.Int64
}

// New returns a client that connects when it is first used.
func New(cfg *config.Config, log *slog.Logger) (*Client, error) {
	t := cfg.Temporal
	options := client.Options{HostPort: t.Address, Namespace: t.Namespace, Logger: sdklog.NewStructuredLogger(slog.New(quiet{log.Handler()}))}
	// gRPC's own back-off grows to minutes, and a caller is on hold meanwhile.
	options.ConnectionOptions.DialOptions = []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
		MinConnectTimeout: 5 * time.Second,
	})}
	var err error
	if t.APIKey != "" || t.TLS != (config.TLS{}) {
		if options.ConnectionOptions.TLS, err = certs.Client(t.TLS); err != nil {
			return nil, fmt.Errorf("temporal.tls: %w", err)
		}
	}
	if t.APIKey != "" {
		options.Credentials = client.NewAPIKeyStaticCredentials(string(t.APIKey))
	}
	if cfg.Telemetry.OTLP != "" {
		tracing, err := opentelemetry.NewTracingInterceptor(opentelemetry.TracerOptions{})
		if err != nil {
			return nil, err
		}
		options.Interceptors = append(options.Interceptors, tracing)
	}
	c := &Client{Config: t, log: log}
	c.Client, err = client.NewLazyClient(options)
	return c, err
}

// quiet lowers the SDK's routine messages to debug.
type quiet struct{ slog.Handler }

func (q quiet) Enabled(ctx context.Context, level slog.Level) bool {
	return q.Handler.Enabled(ctx, slog.LevelDebug) || level > slog.LevelInfo
}

func (q quiet) WithAttrs(attrs []slog.Attr) slog.Handler { return quiet{q.Handler.WithAttrs(attrs)} }

// Prepare checks that the namespace exists, and adds Baton's search attributes to
// it if they are missing. Without the right to do so, transfers run without them.
func (c *Client) Prepare(ctx context.Context) error {
	if _, err := c.WorkflowService().DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: c.Config.Namespace}); err != nil {
		return fmt.Errorf("namespace %q at %s: %w", c.Config.Namespace, c.Config.Address, err)
	}
	have, err := c.OperatorService().ListSearchAttributes(ctx, &operatorservice.ListSearchAttributesRequest{Namespace: c.Config.Namespace})
	missing := map[string]enums.IndexedValueType{}
	for _, key := range []temporal.SearchAttributeKey{workflow.CallKey, workflow.PartyKey, workflow.KindKey, workflow.StuckKey} {
		if _, ok := have.GetCustomAttributes()[key.GetName()]; !ok {
			missing[key.GetName()] = key.GetValueType()
		}
	}
	if err == nil && len(missing) > 0 {
		_, err = c.OperatorService().AddSearchAttributes(ctx, &operatorservice.AddSearchAttributesRequest{Namespace: c.Config.Namespace, SearchAttributes: missing})
	}
	if ctx.Err() != nil {
		return ctx.Err()
	} else if err != nil {
		c.log.Warn("transfers will not be searchable in Temporal: add the search attributes by hand", "error", err)
	}
	c.searchable.Store(err == nil)
	c.up.Store(true)
	return nil
}

// Searchable reports whether the namespace has Baton's search attributes.
func (c *Client) Searchable() bool { return c.searchable.Load() }

// Up reports whether Temporal answered lately.
func (c *Client) Up() bool { return c.up.Load() }

// missedChecks in a row tell an outage from a busy moment.
const missedChecks = 3

// Check asks Temporal now whether it is there.
func (c *Client) Check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err := c.CheckHealth(ctx, nil)
	if err == nil {
		c.missed.Store(0)
		c.up.Store(true)
	} else if c.missed.Add(1) >= missedChecks && c.up.Swap(false) {
		c.log.Warn("Temporal does not answer, so phones' REFERs are relayed", "error", err)
	}
	return err
}

// Confirm is Check, but asks only if the last check failed.
func (c *Client) Confirm(ctx context.Context) error {
	if c.Up() && c.missed.Load() == 0 {
		return nil
	}
	return c.Check(ctx)
}

// Monitor keeps Up true to life until ctx ends.
func (c *Client) Monitor(ctx context.Context) {
	for bus.Sleep(ctx, time.Second) {
		_ = c.Check(context.WithoutCancel(ctx)) // it notes the result
	}
}

// Wake signals a waiting workflow. The request id makes Temporal drop a repeat, which would cost a workflow task.
func (c *Client) Wake(ctx context.Context, transfer string, wake watch.Wake) error {
	input, err := converter.GetDefaultDataConverter().ToPayloads(wake)
	if err != nil {
		return err
	}
	_, err = c.WorkflowService().SignalWorkflowExecution(ctx, &workflowservice.SignalWorkflowExecutionRequest{
		Namespace: c.Config.Namespace, WorkflowExecution: &common.WorkflowExecution{WorkflowId: transfer},
		SignalName: workflow.WakeSignal, Input: input, RequestId: transfer + "-" + strconv.Itoa(wake.N),
	})
	if Finished(err) {
		return nil
	}
	return err
}

// Finished reports whether err says that a workflow is not running.
func Finished(err error) bool {
	_, ok := errors.AsType[*serviceerror.NotFound](err)
	return ok
}
