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
  # A tracker whose coordinates are whole numbers: {"ts": 1772352000, "pos": {"y": 555000000, ...}}
  - topic: "tracker/+/data"
    format: json
    paths: {time: ts, lat: pos.y, lon: pos.x}
    scale: {lat: 0.0000001, lon: 0.0000001}
  # DeepStream's minimal schema: {"objects": ["7|409|351|544|465|Car"], ...}
  - topic: deepstream/events
    format: json
    items: objects
    split: "|"
    where: {"5": Car}
    paths: {sensor: sensorId, time: "@timestamp", object_id: "0"}
  # An ONVIF camera that sends a message for each crossing, with no object id.
  - topic: "+/onvif-ej/RuleEngine/LineDetector/Crossed/#"
    format: json
    kind: event
    sensor: "{topic.1}/{Source.Rule}"
    paths: {time: UtcTime}
