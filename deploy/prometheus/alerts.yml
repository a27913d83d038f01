# These expect the scrape jobs of prometheus.yml, and feeds whose names start with "prod".
# docs/anomalies.md says what to do about each anomaly.
groups:
  - name: flexbus-data
    rules:
      - alert: FlexNoCompleteFeed
        # 07:45 to 15:30 JST. On a holiday the verdict is the next business day's, which the evening completed.
        expr: |
          absent(
            flexbus_verdict{feed=~"prod.*", status="complete"} == 1
            and ignoring (status) (time() - flexbus_status_published_timestamp_seconds < 60)
          )
          and on () vector((time() / 60 + 9 * 60) % 1440) >= 7 * 60 + 45 < 15 * 60 + 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No feed is complete and fresh. Do not rely on today's limits.
      - alert: FlexVerdictDamaged
        expr: flexbus_verdict{feed=~"prod.*", status="damaged"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }} is damaged. See flexbus status for what it lacks."
      - alert: FlexNextDayNotComplete
        # The 13 hours from 18:00 JST, by which the evening's batches should have come.
        expr: |
          absent(
            flexbus_next_verdict{feed=~"prod.*", status="complete"} == 1
            and ignoring (status) (time() - flexbus_status_published_timestamp_seconds < 60)
          )
          and on () vector((time() / 60 + 15 * 60) % 1440) < 13 * 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: No feed is complete and fresh for the next business day. See flexbus status before the morning.
      - alert: FlexNextVerdictDamaged
        expr: flexbus_next_verdict{feed=~"prod.*", status="damaged"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }} is damaged for the next business day. See flexbus status."
      # An alert for each anomaly. Looking back a minute keeps it the same alert while its feed changes worker.
      - alert: FlexCriticalAnomaly
        expr: max without (job, instance) (max_over_time(flexbus_anomaly{feed=~"prod.*", severity="critical"}[1m]))
        annotations: &anomaly
          summary: "{{ $labels.feed }}: {{ $labels.kind }}, {{ $labels.subject }}. {{ $labels.action }}"
      - alert: FlexWarningAnomaly
        expr: max without (job, instance) (max_over_time(flexbus_anomaly{feed=~"prod.*", severity!="critical", kind!="line_down"}[1m]))
        annotations: *anomaly
      - alert: FlexLineDown
        expr: max without (job, instance) (max_over_time(flexbus_anomaly{kind="line_down"}[1m]))
        annotations: *anomaly
  - name: flexbus-services
    rules:
      # Each is only a warning while another host of a merged feed leads it.
      - alert: FlexBridgeDown
        expr: |
          up{job="flexbus-bridge"} == 0
          unless on () (flexbus_bridge_leading{feed=~"prod.*"} == 1 and flexbus_bridge_ready == 1)
        for: 30s
        labels: {severity: critical}
        annotations: &down
          summary: "The bridge at {{ $labels.instance }} does not answer. What no other host hears will be a gap."
      - alert: FlexBridgeDown
        expr: |
          up{job="flexbus-bridge"} == 0
          and on () (flexbus_bridge_leading{feed=~"prod.*"} == 1 and flexbus_bridge_ready == 1)
        for: 30s
        labels: {severity: warning}
        annotations: *down
      - alert: FlexBridgeNotPublishing
        expr: flexbus_bridge_ready == 0 unless on (feed) (flexbus_bridge_leading == 1 and flexbus_bridge_ready == 1)
        for: 30s
        labels: {severity: critical}
        annotations: &not_publishing
          summary: "{{ $labels.feed }} is not reaching Kafka. The bridge's /readyz says why."
      - alert: FlexBridgeNotPublishing
        expr: flexbus_bridge_ready == 0 and on (feed) (flexbus_bridge_leading == 1 and flexbus_bridge_ready == 1)
        for: 30s
        labels: {severity: warning}
        annotations: *not_publishing
      - alert: FlexBridgeNotRecording
        expr: flexbus_bridge_recording == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }} is not being recorded, so a crash could lose data. Check the disk."
      - alert: FlexDiskFilling
        # A rate is believed only with half a day behind it, as traffic comes in bursts.
        expr: |
          flexbus_bridge_disk_free_bytes < 2 * 1024 ^ 3
          or (
            flexbus_bridge_disk_free_bytes
            and predict_linear(flexbus_bridge_disk_free_bytes[1d], 3 * 86400) < 0
            and flexbus_bridge_disk_free_bytes offset 12h
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }} has {{ $value | humanize1024 }}B left to record on. Make room, or set keep_recording_days."
      - alert: FlexBridgeDropping
        expr: increase(flexbus_bridge_dropped_datagrams_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The host of {{ $labels.feed }} dropped datagrams. Run flexbus doctor there."
      - alert: FlexReplayInProduction
        expr: increase(flexbus_bridge_refused_datagrams_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Someone is sending a replay or a simulation to {{ $labels.feed }}. It is being left out."
      - alert: FlexNoWorker
        expr: absent(up{job="flexbus-agents"} == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so every verdict is going stale.
      - alert: FlexAgentsBehind
        expr: flexbus_agents_lag_records > 1000
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} records wait on partition {{ $labels.partition }} of the journal."
      - alert: FlexJournalUnreadable
        expr: increase(flexbus_agents_unreadable_records_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker passed journal records. Was a bridge upgraded before the agents?
