package dialogs

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/baton-sip/baton/internal/lease"
	"github.com/baton-sip/baton/internal/query"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/projection"
)

// alarm is a kind of trouble that an operator should look into. It is a metric's label.
type alarm string

const (
	alarmRewound        alarm = "log_rewound"
	alarmTruncated      alarm = "log_truncated"
	alarmRead           alarm = "log_unreadable"
	alarmEntry          alarm = "bad_entry"
	alarmFold           alarm = "fold_fault"
	alarmPublish        alarm = "publish_failed"
	alarmCheckpoint     alarm = "checkpoint_failed"
	alarmCheckpointLost alarm = "checkpoint_lost"
	alarmLease          alarm = "lease_lapsed"
	alarmIndex          alarm = "index_failed"
)

var alarmTexts = map[alarm]string{
	alarmRewound:        "the log went backwards or was recreated",
	alarmTruncated:      "retention removed entries from the log that may not have been read",
	alarmRead:           "the log cannot be read",
	alarmEntry:          "the log holds something that is not an entry",
	alarmFold:           "a call could not be folded",
	alarmPublish:        "an event could not be published",
	alarmCheckpoint:     "a checkpoint could not be read or stored",
	alarmCheckpointLost: "a checkpoint was lost",
	alarmLease:          "the leases on the partitions have lapsed",
	alarmIndex:          "the index of ended calls is in trouble",
}

// alarm counts trouble, and logs each kind at most once in 10 seconds.
func (r *replica) alarm(kind alarm, err error) {
	m := r.metrics
	m.alarms.WithLabelValues(string(kind)).Inc()
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.said[kind]) > 10*time.Second {
		m.said[kind] = time.Now()
		r.Log.Error(alarmTexts[kind], "alarm", string(kind), "error", err)
	}
}

// alarmIfConnected leaves out what an outage of NATS or a change of owner explains.
func (r *replica) alarmIfConnected(kind alarm, err error) {
	if r.NATS.IsConnected() && !lease.Conflict(err) {
		r.alarm(kind, err)
	}
}

// metrics is one collector, so that a service that stops can take them all back.
type metrics struct {
	all                                       []prometheus.Collector
	entries, duplicates, skipped              prometheus.Counter
	callsStarted, callsAnswered               prometheus.Counter
	transfersStarted, events                  prometheus.Counter
	callsEnded, transfersEnded, alarms        *prometheus.CounterVec
	callDuration, transferDuration, eventTime prometheus.Histogram

	mu   sync.Mutex
	said map[alarm]time.Time
}

func add[C prometheus.Collector](m *metrics, c C) C {
	m.all = append(m.all, c)
	return c
}

func (m *metrics) counter(name, help string) prometheus.Counter {
	return add(m, prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help}))
}

func (m *metrics) histogram(name, help string, buckets ...float64) prometheus.Histogram {
	return add(m, prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}))
}

// counters starts every series at 0, or a rate would miss its first rise.
func counters[V ~string](m *metrics, name, help, label string, values ...V) *prometheus.CounterVec {
	vec := add(m, prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label}))
	for _, value := range values {
		vec.WithLabelValues(string(value))
	}
	return vec
}

func newMetrics(r *replica) *metrics {
	m := &metrics{said: map[alarm]time.Time{}}
	m.callsStarted = m.counter("baton_calls_started_total", "Calls that have started.")
	m.callsAnswered = m.counter("baton_calls_answered_total", "Calls that were answered.")
	m.callsEnded = counters(m, "baton_calls_ended_total", "Calls that have ended, by reason.", "reason",
		schemas.EndHangUp, schemas.EndCancelled, schemas.EndRejected, schemas.EndReplaced, schemas.EndTimeout, schemas.EndError)
	m.callDuration = m.histogram("baton_calls_duration_seconds", "Time from the answer to the end of a call.", 5, 15, 60, 180, 600, 1800, 7200)
	m.transfersStarted = m.counter("baton_transfers_started_total", "Transfers that have started.")
	m.transfersEnded = counters(m, "baton_transfers_ended_total", "Transfers that have ended, by result.", "result",
		schemas.TransferSucceeded, schemas.TransferFailed, schemas.TransferCancelled, schemas.TransferUnknown)
	m.transferDuration = m.histogram("baton_transfers_duration_seconds", "Time from the start to the end of a transfer.", 0.25, 1, 5, 15, 30, 60, 300)
	m.entries = m.counter("baton_projector_entries_total", "Entries of the log that were read.")
	m.duplicates = m.counter("baton_projector_duplicates_total", "Entries that were passed over as repeats.")
	m.skipped = m.counter("baton_projector_skipped_total", "Entries that were missing when a later one from the same edge was read.")
	m.events = m.counter("baton_projector_events_total", "Events that were published.")
	m.eventTime = m.histogram("baton_projector_event_delay_seconds", "Time from a message to the storing of its event.",
		0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5, 2, 10)
	m.alarms = counters[alarm](m, "baton_projector_alarms_total", "Trouble that needs an operator, by kind.", "kind")
	for kind := range alarmTexts {
		m.alarms.WithLabelValues(string(kind))
	}
	m.addGauges(r)
	return m
}

func (m *metrics) addGauges(r *replica) {
	gauge := func(name, help string, value func() float64) {
		add(m, prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			r.mu.Lock()
			defer r.mu.Unlock()
			return value()
		}))
	}
	total := func() (sum query.Counts) {
		for _, p := range r.partitions {
			if p != nil && p.lease.Held() {
				sum.Add(p.counts())
			}
		}
		return sum
	}
	gauge("baton_calls_live", "Calls that have not ended.", func() float64 { return float64(total().LiveCalls) })
	gauge("baton_transfers_running", "Transfers that have not ended.", func() float64 { return float64(total().RunningTransfers) })
	gauge("baton_transfers_stuck", "Transfers whose current step has overstayed.", func() float64 { return float64(total().StuckTransfers) })
	gauge("baton_transfers_oldest_wait_seconds", "The longest that any transfer has been waiting in its current step.", func() float64 {
		if since := total().OldestWait; !since.IsZero() {
			return time.Since(since).Seconds()
		}
		return 0
	})
	gauge("baton_projector_partitions", "Partitions that this replica serves.", func() float64 { return float64(r.served()) })
	gauge("baton_projector_lag_entries", "Entries of the log that wait to be folded.", func() float64 { return float64(r.pending) })
	gauge("baton_projector_lag_seconds", "The age of the entry being folded, or 0 if none waits.", func() float64 {
		if r.pending == 0 {
			return 0
		}
		return time.Since(time.Unix(0, r.reading)).Seconds()
	})
}

func (m *metrics) Describe(to chan<- *prometheus.Desc) {
	for _, c := range m.all {
		c.Describe(to)
	}
}

func (m *metrics) Collect(to chan<- prometheus.Metric) {
	for _, c := range m.all {
		c.Collect(to)
	}
}

func (m *metrics) folded(out *projection.Output) {
	m.entries.Inc()
	if out.Duplicate {
		m.duplicates.Inc()
	}
	if out.Skipped > 0 {
		m.skipped.Add(float64(out.Skipped))
	}
}

// published counts calls and transfers by their events, so that a takeover counts none twice.
func (m *metrics) published(e *projection.Event) {
	m.events.Inc()
	m.eventTime.Observe(time.Since(e.Time).Seconds())
	switch {
	case e.Type == schemas.TypeCallStarted:
		m.callsStarted.Inc()
	case e.Type == schemas.TypeCallAnswered:
		m.callsAnswered.Inc()
	case e.Type == schemas.TypeTransferStarted:
		m.transfersStarted.Inc()
	case e.Call != nil:
		m.callsEnded.WithLabelValues(string(e.Call.End.Reason)).Inc()
		if !e.Call.AnsweredAt.IsZero() {
			m.callDuration.Observe(e.Call.EndedAt.Sub(e.Call.AnsweredAt).Seconds())
		}
	case e.Transfer != nil:
		m.transfersEnded.WithLabelValues(string(e.Transfer.State)).Inc()
		m.transferDuration.Observe(e.Transfer.EndedAt.Sub(e.Transfer.StartedAt).Seconds())
	}
}
