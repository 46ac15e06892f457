groups:
  - name: baton
    rules:
      - alert: BatonReplicaDown
        expr: up{job=~".*baton.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer scrapes."

      - alert: BatonTransferStuck
        expr: sum by (namespace) (baton_transfers_stuck) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Stuck transfers: {{ $value }}. A caller may be on hold. See the console, or `baton transfers --stuck`."

      - alert: BatonTransfersFailing
        expr: |
          sum by (namespace) (increase(baton_transfers_ended_total{result=~"failed|unknown"}[15m])) >= 5
          and
          sum by (namespace) (increase(baton_transfers_ended_total{result=~"failed|unknown"}[15m]))
            > 0.5 * sum by (namespace) (increase(baton_transfers_ended_total[15m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over half of the last 15 minutes' transfers failed or have no known result. Look for a common target or trunk.

      - alert: BatonTransfersUnmanaged
        expr: sum by (namespace) (increase(baton_edge_unclaimed_refers_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: REFERs were relayed with no workflow to rescue the caller. Check the transfers service and Temporal.

      - alert: BatonJournalSlow
        expr: histogram_quantile(0.99, sum by (namespace, instance, le) (rate(baton_journal_delay_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "SIP messages at {{ $labels.instance }} wait over 50 ms for JetStream. Check the disks and network of NATS."

      - alert: BatonJournalSpooling
        expr: baton_journal_spooling == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to NATS. Calls connect, but events and call control wait."

      - alert: BatonJournalGap
        expr: increase(baton_journal_dropped_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} dropped messages from the log. Its spool or its disk is full."

      - alert: BatonPartitionsUnserved
        expr: sum by (namespace) (baton_projector_partitions) < 16
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "dialogs serves {{ $value }} of 16 partitions. Calls in the others have no events and cannot be controlled."

      - alert: BatonProjectorMissing
        expr: count by (namespace) (baton_edge_calls) unless count by (namespace) (baton_projector_partitions)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No dialogs replica is running. Calls connect, but have no events and cannot be controlled.

      - alert: BatonProjectorBehind
        expr: baton_projector_lag_seconds > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind the log. Give dialogs more CPU or replicas."

      - alert: BatonProjectorAlarm
        expr: sum by (namespace, kind) (increase(baton_projector_alarms_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "dialogs raised {{ $labels.kind }}. Its log has the cause, and docs/storage.md the meaning."

      - alert: BatonSubscriberBehind
        expr: max by (namespace, subscriber) (baton_subscriber_lag) > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subscriber }} is {{ $value }} events behind, and loses those that outlive retention."

      - alert: BatonWebhookSetAside
        expr: max by (namespace, webhook) (baton_webhook_set_aside) > 0
        labels: {severity: warning}
        annotations:
          summary: "Events set aside for {{ $labels.webhook }}: {{ $value }}. Mend the receiver, then resend them."

      - alert: BatonTrunkDown
        expr: min by (namespace, trunk) (baton_edge_trunk_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.trunk }} does not answer the probes of at least one edge."

      - alert: BatonEdgeShedding
        expr: sum by (namespace, instance) (rate(baton_edge_refusals_total{status="503"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses requests with 503. It is overloaded, or a sender is over its rate."

      - alert: BatonEdgePanic
        expr: increase(baton_edge_panics_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} met a bug in Baton and carried on. Its log has the stack."
