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
  - name: each anomaly pages by itself, once though its feed moves, until it is acknowledged
    interval: 30s
    input_series:
      - series: 'flexbus_anomaly{feed="prod", severity="critical", kind="sequence_gap", id="g", subject="group 001", action="Repair.", instance="a"}'
        values: 1x5 stale
      - series: 'flexbus_anomaly{feed="prod", severity="critical", kind="sequence_gap", id="g", subject="group 001", action="Repair.", instance="b"}'
        values: _x7 1x13 stale
      - series: 'flexbus_anomaly{feed="prod", severity="critical", kind="schedule_missed", id="s", subject="the feed", action="Load."}'
        values: _x12 1x20
      - series: 'flexbus_anomaly{feed="prod", severity="warning", kind="line_down", id="l", subject="line B", action="Mend."}'
        values: 1x30
      - series: 'flexbus_anomaly{feed="prod", severity="warning", kind="clock_skew", id="c", subject="group 001", action="Set."}'
        values: 1x30
      - series: 'flexbus_anomaly{feed="replay", severity="critical", kind="sequence_gap", id="r"}'
        values: 1x30
    alert_rule_test:
      - alertname: FlexCriticalAnomaly
        eval_time: 3m  # no worker holds the feed
        exp_alerts:
          - &gap
            exp_labels: {feed: prod, severity: critical, kind: sequence_gap, id: g, subject: group 001, action: Repair.}
            exp_annotations: {summary: "prod: sequence_gap, group 001. Repair."}
      - alertname: FlexCriticalAnomaly
        eval_time: 7m
        exp_alerts:
          - *gap
          - &batch
            exp_labels: {feed: prod, severity: critical, kind: schedule_missed, id: s, subject: the feed, action: Load.}
            exp_annotations: {summary: "prod: schedule_missed, the feed. Load."}
      - {alertname: FlexCriticalAnomaly, eval_time: 12m, exp_alerts: [*batch]}
      - alertname: FlexWarningAnomaly
        eval_time: 7m
        exp_alerts:
          - exp_labels: {feed: prod, severity: warning, kind: clock_skew, id: c, subject: group 001, action: Set.}
            exp_annotations: {summary: "prod: clock_skew, group 001. Set."}
      - alertname: FlexLineDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {feed: prod, severity: warning, kind: line_down, id: l, subject: line B, action: Mend.}
            exp_annotations: {summary: "prod: line_down, line B. Mend."}
  - name: tomorrow is owed from the evening's end until the morning, by either feed
    interval: 1m
    input_series:
      - {series: 'flexbus_next_verdict{feed="prod", status="complete"}', values: 0x1440}
      - {series: 'flexbus_next_verdict{feed="prod", status="damaged"}', values: 0x516 1x900}
      - {series: 'flexbus_status_published_timestamp_seconds{feed="prod"}', values: 0+60x1440}
      - {series: 'flexbus_next_verdict{feed="prod-standby", status="complete"}', values: 0x599 1x840}
      - {series: 'flexbus_status_published_timestamp_seconds{feed="prod-standby"}', values: 0+60x700 42000x740}
    alert_rule_test:
      - {alertname: FlexNextDayNotComplete, eval_time: 8h59m}  # 17:59
      - alertname: FlexNextDayNotComplete
        eval_time: 9h03m
        exp_alerts: &no-tomorrow
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No feed is complete and fresh for the next business day. See flexbus status before the morning.
      - {alertname: FlexNextDayNotComplete, eval_time: 10h01m}  # the standby is complete
      - {alertname: FlexNextDayNotComplete, eval_time: 21h59m, exp_alerts: *no-tomorrow}  # 06:59, and it is stale
      - {alertname: FlexNextDayNotComplete, eval_time: 22h01m}
      - {alertname: FlexNextVerdictDamaged, eval_time: 8h30m}
      - alertname: FlexNextVerdictDamaged
        eval_time: 8h40m
        exp_alerts:
          - exp_labels: {severity: warning, feed: prod, status: damaged}
            exp_annotations: {summary: prod is damaged for the next business day. See flexbus status.}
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
  - name: a bridge's trouble is a warning while another host leads, and critical once none does
    interval: 1m
    input_series:
      - {series: 'up{job="flexbus-bridge", instance="a"}', values: 0x10}
      - {series: 'flexbus_bridge_leading{feed="prod", instance="b"}', values: 1x10}
      - {series: 'flexbus_bridge_ready{feed="prod", instance="b"}', values: 1x4 stale}
      - {series: 'flexbus_bridge_leading{feed="prod", instance="c"}', values: 0x10}
      - {series: 'flexbus_bridge_ready{feed="prod", instance="c"}', values: 0x10}
    alert_rule_test:
      - alertname: FlexBridgeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: flexbus-bridge, instance: a}
            exp_annotations: &down {summary: The bridge at a does not answer. What no other host hears will be a gap.}
      - alertname: FlexBridgeDown
        eval_time: 8m
        exp_alerts:
          - {exp_labels: {severity: critical, job: flexbus-bridge, instance: a}, exp_annotations: *down}
      - alertname: FlexBridgeNotPublishing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, feed: prod, instance: c}
            exp_annotations: &stuck {summary: prod is not reaching Kafka. The bridge's /readyz says why.}
      - alertname: FlexBridgeNotPublishing
        eval_time: 8m
        exp_alerts:
          - {exp_labels: {severity: critical, feed: prod, instance: c}, exp_annotations: *stuck}
