package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/baton-sip/baton/cmd/baton/internal/up"
	"github.com/baton-sip/baton/internal/service"
)

type upCommand struct{ service.Flags }

func (c *upCommand) Run(ctx context.Context) error {
	service.CollectAt(150) // memory for CPU: the services share their cores with NATS and Temporal
	system, err := up.Start(ctx, c.Flags, os.Stderr)
	if err != nil {
		if ctx.Err() != nil {
			return nil // told to stop while starting, which is no failure
		}
		return err
	}
	fmt.Print(system.Banner())
	return errors.Join(system.Wait(ctx), system.Stop())
}
