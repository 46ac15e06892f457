// Command baton-notifier runs the notifier service by itself.
package main

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/notifier"
)

func main() {
	service.Main(service.Notifier, "The Baton service that tells watchers, by SIP NOTIFY and webhooks.", notifier.Run)
}
