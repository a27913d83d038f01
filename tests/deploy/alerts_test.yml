# For promtool. Its clock starts at 00:00 UTC, which is 09:00 JST.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: the standby covers for the primary until its own status goes stale
    interval: 1m
    input_series:
      - {series: 'flexbus_verdict{feed="prod", status="complete"}', values: 0x1440}
      - {series: 'flexbus_status_published_timestamp_seconds{feed="prod"}', values: 0+60x1440}
      - {series: 'flexbus_verdict{feed="prod-standby", status="complete"}', values: 1x1440}
      - {series: 'flexbus_status_published_timestamp_seconds{feed="prod-standby"}', values: 0+60x10 600x1430}
    alert_rule_test:
      - {alertname: FlexNoCompleteFeed, eval_time: 9m}
      - alertname: FlexNoCompleteFeed
        eval_time: 13m
        exp_alerts: &no-feed
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No feed is complete and fresh. Do not rely on today's limits.}
      - {alertname: FlexNoCompleteFeed, eval_time: 6h31m}  # 15:31
      - {alertname: FlexNoCompleteFeed, eval_time: 22h44m}  # 07:44
      - {alertname: FlexNoCompleteFeed, eval_time: 22h47m, exp_alerts: *no-feed}
  - name: a disk warns when it is low, or days before it fills, and not for one burst
    interval: 5m
    input_series:
      - {series: 'flexbus_bridge_disk_free_bytes{feed="low"}', values: 1073741824x3 1e12x200}
      - {series: 'flexbus_bridge_disk_free_bytes{feed="filling"}', values: 100e9-2e8x200}
      - {series: 'flexbus_bridge_disk_free_bytes{feed="burst"}', values: 100e9 99e9 98e9x200}
    alert_rule_test:
      - alertname: FlexDiskFilling
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, feed: low}
            exp_annotations: {summary: "low has 1GiB left to record on. Make room, or set keep_recording_days."}
      - alertname: FlexDiskFilling
        eval_time: 12h30m
        exp_alerts:
          - exp_labels: {severity: warning, feed: filling}
            exp_annotations: {summary: "filling has 65.19GiB left to record on. Make room, or set keep_recording_days."}
  - name: one worker is enough
    interval: 1m
    input_series:
      - {series: 'up{job="flexbus-agents", instance="a"}', values: 0x10}
      - {series: 'up{job="flexbus-agents", instance="b"}', values: 1x4 0x5}
    alert_rule_test:
      - {alertname: FlexNoWorker, eval_time: 4m}
      - alertname: FlexNoWorker
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker answers, so every verdict is going stale."}
