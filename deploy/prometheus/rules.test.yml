# Run with: promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: an outage alerts, and a missed scrape does not
    interval: 1m
    input_series:
      - series: up{job="kerbwatch", instance="north"}
        values: 1 0 1 0x30
    alert_rule_test:
      - {alertname: KerbwatchDown, eval_time: 5m, exp_alerts: []}
      - alertname: KerbwatchDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: critical}
            exp_annotations:
              summary: "north can't be reached."

  - name: a stuck loop alerts
    interval: 1m
    input_series:
      - series: kerbwatch_loop_age_seconds{job="kerbwatch", instance="north"}
        values: 0.3 0.4 20 80 140
    alert_rule_test:
      - {alertname: KerbwatchStuck, eval_time: 2m, exp_alerts: []}
      - alertname: KerbwatchStuck
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: critical}
            exp_annotations:
              summary: "north answers, but does no work."

  - name: a crash loop alerts, and one restart does not
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="kerbwatch", instance="north"}
        values: 100x5 400x5 700+60x10
    alert_rule_test:
      - {alertname: KerbwatchRestarting, eval_time: 10m, exp_alerts: []}
      - alertname: KerbwatchRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north keeps restarting. See `journalctl -u kerbwatch`."

  - name: a lasting problem alerts, and a short outage does not
    interval: 1m
    input_series:
      - series: kerbwatch_degraded{job="kerbwatch", instance="north"}
        values: 1x10 0 1x30
    alert_rule_test:
      - {alertname: KerbwatchDegraded, eval_time: 20m, exp_alerts: []}
      - alertname: KerbwatchDegraded
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north has a problem, which its /health page names."

  - name: a blind source alerts, and is named
    interval: 1m
    input_series:
      - series: kerbwatch_source_blind{job="kerbwatch", instance="north", topic="loops/#"}
        values: 1 1 0x5 1x10
    alert_rule_test:
      - {alertname: KerbwatchBlind, eval_time: 6m, exp_alerts: []}
      - alertname: KerbwatchBlind
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, topic: "loops/#", severity: critical}
            exp_annotations:
              summary: "north would miss a closure on loops/#."

  - name: a day of sensors without a model alerts
    interval: 1m
    input_series:
      - series: kerbwatch_unmodelled{job="kerbwatch", instance="north"}
        values: 2x1500
    alert_rule_test:
      - {alertname: KerbwatchUnmodelled, eval_time: 20h, exp_alerts: []}
      - alertname: KerbwatchUnmodelled
        eval_time: 25h
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: info}
            exp_annotations:
              summary: "north hears sensors or routes that have no model. Fit again."

  - name: a queue that never empties alerts
    interval: 1m
    input_series:
      - series: kerbwatch_outbox_pending{job="kerbwatch", instance="north"}
        values: 5x20 0 1+1x60
    alert_rule_test:
      - {alertname: KerbwatchBacklog, eval_time: 40m, exp_alerts: []}
      - alertname: KerbwatchBacklog
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north has had undelivered alerts for half an hour."

  - name: a new loss alerts, and an old one does not
    interval: 1m
    input_series:
      - series: kerbwatch_alerts_dropped_total{job="kerbwatch", instance="north"}
        values: 7x30
      - series: kerbwatch_alerts_set_aside_total{job="kerbwatch", instance="north"}
        values: 0x10 1x19
    alert_rule_test:
      - {alertname: KerbwatchAlertsLost, eval_time: 10m, exp_alerts: []}
      - alertname: KerbwatchAlertsLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north has given up on delivering some alerts."

  - name: a stream of bad messages alerts, and a trickle does not
    interval: 1m
    input_series:
      - series: kerbwatch_messages_rejected_total{job="kerbwatch", instance="north"}
        values: 0+1x60 70+10x60
    alert_rule_test:
      - {alertname: KerbwatchRejecting, eval_time: 60m, exp_alerts: []}
      - alertname: KerbwatchRejecting
        eval_time: 110m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north can't read a device. See `kerbwatch export rejected`."

  - name: damage alerts
    interval: 1m
    input_series:
      - series: kerbwatch_stores_damaged_total{job="kerbwatch", instance="north"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: KerbwatchStoreDamaged, eval_time: 10m, exp_alerts: []}
      - alertname: KerbwatchStoreDamaged
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: kerbwatch, instance: north, severity: warning}
            exp_annotations:
              summary: "north found its store damaged. Its card may be failing."
