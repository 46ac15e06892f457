package stack

import (
	"github.com/baton-sip/baton/internal/service"
)

var services = []service.Service{}
