package service

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
)

func runtimeMetrics() *prometheus.Registry {
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "baton_build_info", Help: "Always 1, with the running version as a label.",
		ConstLabels: prometheus.Labels{"version": Version()},
	})
	build.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(build, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// groupMetrics collects the metrics of the process and of its running services,
// but for the API's: it is registered beside those.
type groupMetrics struct{ group *Group }

// Describe sends nothing, which tells the registry that the set of metrics varies.
func (groupMetrics) Describe(chan<- *prometheus.Desc) {}

func (m groupMetrics) Collect(metrics chan<- prometheus.Metric) {
	m.group.runtime.Collect(metrics)
	m.group.mu.Lock()
	running := slices.Clone(m.group.running)
	m.group.mu.Unlock()
	for _, run := range running {
		if run.name != API {
			run.metrics.Collect(metrics)
		}
	}
}
