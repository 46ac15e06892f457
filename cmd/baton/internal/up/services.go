package up

import (
	"github.com/baton-sip/baton/internal/service"
	"github.com/baton-sip/baton/services/api"
)

var services = []service.Service{
	{Name: service.API, Run: api.Run},
}
