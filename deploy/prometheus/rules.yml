# Example rules about the gateways themselves, for a scrape job named `kerbwatch`.
groups:
  - name: kerbwatch
    rules:
      - alert: KerbwatchDown
        expr: up{job="kerbwatch"} == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} can't be reached."

      - alert: KerbwatchStuck
        expr: kerbwatch_loop_age_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers, but does no work."

      - alert: KerbwatchRestarting
        expr: changes(process_start_time_seconds{job="kerbwatch"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. See `journalctl -u kerbwatch`."

      - alert: KerbwatchDegraded
        expr: kerbwatch_degraded == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a problem, which its /health page names."

      - alert: KerbwatchBlind
        expr: kerbwatch_source_blind == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} would miss a closure on {{ $labels.topic }}."

      - alert: KerbwatchUnmodelled
        expr: kerbwatch_unmodelled > 0
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} hears sensors or routes that have no model. Fit again."

      - alert: KerbwatchBacklog
        expr: kerbwatch_outbox_pending > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has had undelivered alerts for half an hour."

      - alert: KerbwatchAlertsLost
        expr: >-
          increase(kerbwatch_alerts_dropped_total[1h])
          + increase(kerbwatch_alerts_set_aside_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has given up on delivering some alerts."

      - alert: KerbwatchRejecting
        expr: increase(kerbwatch_messages_rejected_total[30m]) > 100
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't read a device. See `kerbwatch export rejected`."

      - alert: KerbwatchStoreDamaged
        expr: increase(kerbwatch_stores_damaged_total[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found its store damaged. Its card may be failing."
