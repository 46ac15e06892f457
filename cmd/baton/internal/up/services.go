package up

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/api"
	"github.com/baton-sip/baton/services/dialogs"
	"github.com/baton-sip/baton/services/edge"
	"github.com/baton-sip/baton/services/notifier"
	"github.com/baton-sip/baton/services/transfers"
)

var services = []service.Service{
	{Name: service.Edge, Run: edge.Run},
	{Name: service.Dialogs, Run: dialogs.Run},
	{Name: service.Transfers, Run: transfers.Run},
	{Name: service.Notifier, Run: notifier.Run},
	{Name: service.API, Run: api.Run},
}
