// Command baton-transfers runs the transfers service by itself.
package main

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/transfers"
)

func main() {
	service.Main(service.Transfers, "The Baton service that runs the transfer workflows and remote call control.", transfers.Run)
}
