# A gateway that sends its alerts to thin-edge.io and to Alertmanager, as well as upstream, and
# serves metrics. See docs/outbound.md and docs/monitoring.md.
gateway: cbd-north
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - {topic: "sensors/#", format: count}

# Retained alarms on the local broker, where thin-edge.io's mappers pick them up.
thin_edge:
  device: main                  # Or the name of a child device.

# List each member of a cluster: Alertmanager expects every alert to be sent to all of them.
alertmanager:
  - name: control-room          # Keep it when the url changes: the queue goes by it.
    url: "https://alertmanager.example.org:9093"
    resend_every_s: 60          # Well under Alertmanager's resolve_timeout, which is 5 minutes.
    # token_file: alertmanager.token        # Or `username` and `password_file`.
    # ca_file: city-ca.pem                  # If the system doesn't know the server's authority.

# /metrics, /health and /ready, for this machine alone.
metrics:
  address: 127.0.0.1
  port: 9477
