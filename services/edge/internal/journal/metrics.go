package journal

import "github.com/prometheus/client_golang/prometheus"

type metrics struct {
	delay           prometheus.Histogram
	spoolBytes      prometheus.Gauge
	dropped, stalls prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, j *Journal) (*metrics, error) {
	m := &metrics{
		delay: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "baton_journal_delay_seconds", Help: "How long an entry waited until it was safe.",
			Buckets: []float64{.00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, 1},
		}),
		spoolBytes: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "baton_journal_spool_bytes", Help: "The size of the spool on disk.",
		}),
		dropped: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "baton_journal_dropped_total", Help: "Entries that are missing from the log.",
		}),
		stalls: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "baton_journal_stalls_total", Help: "How often the journal turned to its spool.",
		}),
	}
	if registry == nil {
		return m, nil
	}
	spooling := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "baton_journal_spooling", Help: "1 while entries go to the spool instead of JetStream.",
	}, func() float64 {
		if j.Spooling() {
			return 1
		}
		return 0
	})
	backlog := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "baton_journal_backlog", Help: "Entries that are not yet safe.",
	}, func() float64 { return float64(j.Backlog()) })
	for _, c := range []prometheus.Collector{m.delay, m.spoolBytes, m.dropped, m.stalls, spooling, backlog} {
		if err := registry.Register(c); err != nil {
			return nil, err
		}
	}
	return m, nil
}
