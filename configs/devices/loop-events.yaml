# Loops that report becoming occupied and clear, which gives count and occupancy:
#   {"time": "2026-03-01T08:00:00.300", "state": "on"}, or a bare on, off, 1 or 0.
# Try a message with: kerbwatch decode --config loop-events.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: "junction/+/detector/+"
    format: json
    kind: passage
    sensor: "{topic.2}-{topic.4}"
    timezone: America/Los_Angeles  # Of the controller's clock, if its times have no offset.
    interval_s: 60  # Leave this out to count at the interval of each sensor's model.
