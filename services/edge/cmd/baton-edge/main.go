// Command baton-edge runs the edge service by itself.
package main

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/edge"
)

func main() {
	service.Main(service.Edge, "The Baton service that speaks SIP: transports, registrar, proxy and journal.", edge.Run)
}
