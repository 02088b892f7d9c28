# Every key of the release, each away from its default.
version: 1
gateway: north
state_dir: state
models: models
grace_s: 45
max_subjects: 500
status_every_s: 120
log_scores: true
local:
  url: mqtts://127.0.0.1:8883
  username: north
  password_file: password
  ca_file: ca.crt
  cert_file: client.crt
  key_file: client.key
  client_id: north-in
  protocol: 3.1.1
  keepalive_s: 30
  max_packet_bytes: 65536
upstream:
  url: wss://broker.example.org:443/mqtt
  username: north
  password_file: password
  ca_file: ca.crt
  cert_file: client.crt
  key_file: client.key
  client_id: north-out
  protocol: 5
  keepalive_s: 120
  max_packet_bytes: 32768
sources:
  - topic: "radar/+/report"
    format: json
    kind: interval
    where: {type: [flow]}
    items: lanes
    sensor: "radar-{topic.2}/{lane}"
    paths: {time: [ts], count: [volume], speed: [speed.mean], occupancy: [occ]}
    time_format: "%d/%m/%Y %H:%M:%S"
    timezone: Europe/London
    time_is: end
    interval_s: 300
    on_change: false
    silent_after_s: 1800
    speed_unit: mph
    occupancy_unit: fraction
  - topic: "trackers/+"
    format: nmea
    vehicle: "{topic.2}"
  - topic: frigate/events
    format: frigate
    labels: [car, bus]
    zone: [north, south]
    names: {gate/north: gate-northbound}
  - topic: "spBv1.0/city/#"
    format: sparkplug-b
    field: ["Lane*/Count"]
    cumulative: ["Lane*/Total"]
store: {max_mb: 64, max_age_days: 30, commit_every_s: 2}
counts:
  alerts_per_month: 3
  new_level_after_days: 10
  sensors:
    "loop-*":
      alerts_per_month: 1
      silent_after_s: 7200
      max_per_hour: 4000
      mute: [flow_surge, unusual_pattern]
    loop-2:
      thresholds:
        {combined: 0.9, density: 3, difference: 4, distribution: 5, percentile: 6, regression: 7}
buses: {delay_s: 420, off_route_m: 300, off_route_s: 90, trip_checks: 4, fault_after_s: 600}
silences:
  - subjects: ["loop-6"]
    from: 2027-03-01T22:00
    until: 2027-03-05T05:00
    kinds: [flow_drop]
    reason: Resurfacing
remote:
  public_key_file: release.pub
  root_key_file: root.pub
  groups: [all, cbd]
  trial_s: 600
  files_dir: files
  max_mb: 32
thin_edge: {device: pole-7, root: edge}
alertmanager:
  - url: https://alerts.example.org
    name: first
    username: north
    password_file: password
    ca_file: ca.crt
    cert_file: client.crt
    key_file: client.key
    resend_every_s: 30
    timeout_s: 10
  - {url: "https://spare.example.org", name: second, token_file: password}
metrics: {address: 0.0.0.0, port: 9500, stuck_after_s: 60}
