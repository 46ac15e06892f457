// Command baton-dialogs runs the dialogs service by itself.
package main

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/dialogs"
)

func main() {
	service.Main(service.Dialogs, "The Baton service that folds the log into calls, publishes their events and answers queries.", dialogs.Run)
}
