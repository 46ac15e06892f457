// Command baton-api runs the api service by itself.
package main

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/api"
)

func main() {
	service.Main(service.API, "The Baton service that serves the HTTP API and the console.", api.Run)
}
