# Any other device, by paths. This radar publishes on radar/12/report:
#   {"type": "flow", "ts": "01/03/2026 08:00:00",
#    "lanes": [{"lane": 1, "volume": 3, "speed": {"mean": 28}, "occ": 0.04}]}
# Try a message with: kerbwatch decode --config json.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: "radar/+/report"
    format: json
    where: {type: flow}  # Skip its other messages.
    items: lanes  # A reading for each of these. A path not found in one is sought around it.
    sensor: "radar-{topic.2}/{lane}"
    paths:
      time: ts
      count: volume
      speed: speed.mean
      occupancy: occ
    time_format: "%d/%m/%Y %H:%M:%S"
    timezone: Europe/London
    time_is: end
    interval_s: 300
    speed_unit: mph
    occupancy_unit: fraction
