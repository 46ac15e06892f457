# For `promtool test rules`: every alert fires for trouble, and none for health.
rule_files: [../../../deploy/monitoring/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: health
    interval: 1m
    input_series:
      - {series: 'up{job="baton-edge"}', values: 1x30}
      - {series: 'up{job="another"}', values: 0x30}
      - {series: baton_edge_calls, values: 9x30}
      - {series: baton_transfers_stuck, values: 0x30}
      - {series: 'baton_transfers_ended_total{result="succeeded"}', values: 0+10x30}
      - {series: 'baton_transfers_ended_total{result="failed"}', values: 0+2x30}
      - {series: baton_edge_unclaimed_refers_total, values: 3x30}
      - {series: 'baton_journal_delay_seconds_bucket{le="0.01"}', values: 0+100x30}
      - {series: 'baton_journal_delay_seconds_bucket{le="+Inf"}', values: 0+100x30}
      - {series: baton_journal_spooling, values: 0x30}
      - {series: baton_journal_dropped_total, values: 3x30}
      - {series: 'baton_projector_partitions{instance="a"}', values: 8x30}
      - {series: 'baton_projector_partitions{instance="b"}', values: 8x30}
      - {series: baton_projector_lag_seconds, values: 0.1x30}
      - {series: 'baton_projector_alarms_total{kind="log_rewound"}', values: 3x30}
      - {series: 'baton_subscriber_lag{subscriber="billing",instance="a"}', values: 600x30}
      - {series: 'baton_subscriber_lag{subscriber="billing",instance="b"}', values: 600x30}
      - {series: 'baton_webhook_set_aside{webhook="crm"}', values: 0x30}
      - {series: 'baton_edge_trunk_up{trunk="carrier"}', values: 1x30}
      - {series: 'baton_edge_refusals_total{status="403"}', values: 0+5x30}
      - {series: baton_edge_panics_total, values: 3x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}

  - name: trouble
    interval: 1m
    input_series:
      - {series: 'up{job="baton-edge"}', values: 0x30}
      - {series: 'baton_edge_calls{namespace="without-dialogs"}', values: 9x30}
      - {series: baton_transfers_stuck, values: 1x30}
      - {series: 'baton_transfers_ended_total{result="succeeded"}', values: 0+1x30}
      - {series: 'baton_transfers_ended_total{result="failed"}', values: 0+2x30}
      - {series: baton_edge_unclaimed_refers_total, values: 0+1x30}
      - {series: 'baton_journal_delay_seconds_bucket{le="0.05"}', values: 0+50x30}
      - {series: 'baton_journal_delay_seconds_bucket{le="0.1"}', values: 0+100x30}
      - {series: 'baton_journal_delay_seconds_bucket{le="+Inf"}', values: 0+100x30}
      - {series: baton_journal_spooling, values: 1x30}
      - {series: baton_journal_dropped_total, values: 0+1x30}
      - {series: 'baton_projector_partitions{instance="a"}', values: 8x30}
      - {series: baton_projector_lag_seconds, values: 20x30}
      - {series: 'baton_projector_alarms_total{kind="log_rewound"}', values: 0+1x30}
      - {series: 'baton_subscriber_lag{subscriber="billing"}', values: 5000x30}
      - {series: 'baton_webhook_set_aside{webhook="crm"}', values: 1x30}
      - {series: 'baton_edge_trunk_up{trunk="carrier"}', values: 0x30}
      - {series: 'baton_edge_refusals_total{status="503"}', values: 0+5x30}
      - {series: baton_edge_panics_total, values: 0+1x30}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 25m
        exp_samples: [{labels: "{}", value: 16}]
