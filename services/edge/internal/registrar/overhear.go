package registrar

import (
	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/binding"
)

// Overhear takes other edges' records as they are on their way to the bucket, until
// stop is called. After a fault in NATS, the watch in Share may be deaf for a quarter of
// a minute. Records only ever merge, so one that the bucket then refuses does no harm.
func (r *Registrar) Overhear(nc *nats.Conn) (stop func(), err error) {
	sub, err := nc.Subscribe("$KV."+binding.Bucket.Bucket+".>", func(msg *nats.Msg) { r.take(msg.Data) })
	return func() { _ = sub.Unsubscribe() }, err // which fails only on a closed connection
}
