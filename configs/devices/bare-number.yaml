# Counters that publish a bare number, such as 12. It is dated by its arrival.
# Try a message with: kerbwatch decode --config bare-number.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # The count in the five minutes up to now. The level under `+` names the sensor.
  - topic: "counters/+/count"
    format: json
    interval_s: 300
  # A running total.
  - topic: "counters/+/total"
    format: json
    kind: cumulative
