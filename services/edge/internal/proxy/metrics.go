package proxy

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	received, sent, panics, unclaimed prometheus.Counter
	refusals, recoveries              *prometheus.CounterVec
	trunkUp                           *prometheus.GaugeVec
	// carried counts the Call-IDs with a call that has not ended.
	carried *atomic.Int64
}

func newMetrics(r prometheus.Registerer) metrics {
	with := promauto.With(r)
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: "baton_edge_" + name + "_total", Help: help}
	}
	messages := with.NewCounterVec(counter("messages", "SIP messages, by direction."), []string{"direction"})
	m := metrics{
		received:   messages.WithLabelValues("received"),
		sent:       messages.WithLabelValues("sent"),
		panics:     with.NewCounter(counter("panics", "Steps that failed with a panic.")),
		unclaimed:  with.NewCounter(counter("unclaimed_refers", "REFERs that were relayed because no workflow claimed them in time.")),
		refusals:   with.NewCounterVec(counter("refusals", "Requests that were not admitted, by status."), []string{"status"}),
		recoveries: with.NewCounterVec(counter("recoveries", "Searches of the log for an unknown call, by result."), []string{"result"}),
		trunkUp:    with.NewGaugeVec(prometheus.GaugeOpts{Name: "baton_edge_trunk_up", Help: "Whether a trunk answers its probes."}, []string{"trunk"}),
		carried:    &atomic.Int64{},
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "baton_edge_calls", Help: "Calls that this edge carries."},
		func() float64 { return float64(m.carried.Load()) })
	return m
}
