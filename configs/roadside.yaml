# A gateway in the field: a secured uplink, remote push, and a silence for planned works.
gateway: cbd-north
state_dir: /var/lib/kerbwatch
models: /etc/kerbwatch/models

local:
  url: mqtt://127.0.0.1:1883

upstream:
  url: mqtts://broker.example.org:8883
  username: cbd-north
  password_file: /etc/kerbwatch/files/upstream.password
  ca_file: /etc/kerbwatch/files/city-ca.crt # Leave it out to trust the system's authorities.
  keepalive_s: 120 # Fewer pings on mobile data; a dead link is noticed within twice this.

sources:
  - {topic: "sensors/#", format: count}
  - {topic: "buses/#", format: position}
  - {topic: "rain/#", format: rain}

store:
  max_mb: 256
  max_age_days: 90

silences:
  - subjects: ["mill-road-*"]
    from: 2027-03-01T22:00
    until: 2027-03-05T05:00
    kinds: [flow_drop, unusual_pattern] # A broken sensor is still reported.
    reason: Resurfacing

remote:
  public_key_file: /etc/kerbwatch/release.pub
  root_key_file: /etc/kerbwatch/root.pub
  groups: [all, cbd]
  files_dir: /etc/kerbwatch/files # A pushed config may name only files in here.
