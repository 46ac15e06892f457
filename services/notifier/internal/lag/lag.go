// Package lag measures how far each subscriber is behind the events.
package lag

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/notifier/internal/webhook"
)

var (
	lag = prometheus.NewDesc("baton_subscriber_lag",
		"Events that a durable subscriber has not yet handled. A webhook is named webhook:NAME.", []string{"subscriber"}, nil)
	setAside = prometheus.NewDesc("baton_webhook_set_aside",
		"Events that are set aside now, and wait to be resent.", []string{"webhook"}, nil)
)

// Collector asks NATS at each scrape, so every replica gives the same figures. While NATS is away it gives none.
type Collector struct {
	JetStream jetstream.JetStream
	Webhooks  *webhook.Sender
}

// Describe implements prometheus.Collector.
func (Collector) Describe(out chan<- *prometheus.Desc) {
	out <- lag
	out <- setAside
}

// Collect implements prometheus.Collector.
func (c Collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	waiting, err := c.Webhooks.Waiting(ctx)
	if err != nil {
		return
	}
	for name, n := range waiting {
		out <- prometheus.MustNewConstMetric(setAside, prometheus.GaugeValue, float64(n), name)
	}
	stream, err := c.JetStream.Stream(ctx, schemas.StreamEvents)
	if err != nil {
		return
	}
	behind := map[string]uint64{}
	consumers := stream.ListConsumers(ctx)
	for info := range consumers.Info() {
		name := info.Config.Durable
		if hook, isWebhook := webhook.Of(name); isWebhook {
			if _, configured := waiting[hook]; !configured {
				continue
			}
			name = "webhook:" + hook
		}
		if name != "" {
			behind[name] += info.NumPending + uint64(info.NumAckPending)
		}
	}
	if consumers.Err() != nil {
		return
	}
	for name, n := range behind {
		if metric, err := prometheus.NewConstMetric(lag, prometheus.GaugeValue, float64(n), name); err == nil { // a name need not be UTF-8
			out <- metric
		}
	}
}
