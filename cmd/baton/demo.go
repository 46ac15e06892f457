package main

import (
	"context"
	"os"

	"github.com/baton-sip/baton/cmd/baton/internal/demo"
)

type demoCommand struct {
	Stay bool `help:"Stay up afterwards, with a stuck transfer to find and cancel in the console."`
}

func (c *demoCommand) Run(ctx context.Context) error {
	return demo.Run(ctx, c.Stay, os.Stdout, os.Stderr)
}
