// Package service starts and stops Baton's services, alone or together.
package service

import (
	"context"
	"log/slog"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/config"
)

// Run is a service. It returns nil once ctx has ended and it has drained, and an
// error only for what waiting cannot mend, such as a busy port.
type Run func(ctx context.Context, env Env) error

// UnlessStopped is what a Run returns for err, which is no failure once ctx has ended.
func UnlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// Env is what a service is given.
type Env struct {
	Config *config.Live
	Log    *slog.Logger
	// NATS is this service's own connection. It reconnects for ever, and may not be up yet.
	NATS *nats.Conn
	// Metrics takes this service's metrics. The API's also gathers those of the rest of its process.
	Metrics *prometheus.Registry
	// Health is shared by the services of one process.
	Health *Health
	// Dir is a folder for this service alone, which lasts over restarts.
	Dir string
}
