# LoRaWAN counters behind The Things Stack, with a payload formatter.
# Try a message with: kerbwatch decode --config things-stack.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # The Things Stack publishes at QoS 0, so what it sends while nobody listens is lost.
  - topic: "v3/+/devices/+/up"
    format: things-stack
    # A count per period, ending at its `timestamp` or at reception.
    # For a total, use `kind: cumulative`.
    field: counter_a
    kind: interval
    interval_s: 600
