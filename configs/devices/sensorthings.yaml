# Counts from an OGC SensorThings server, such as Hamburg's.
# Try a message with: kerbwatch decode --config sensorthings.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # A stream's id is part of a level, so `+` can't stand for it alone: list each stream.
  # Take one stream for a site, as its hourly and daily streams count the same traffic.
  - topic: v1.1/Datastreams(52)/Observations
    format: sensorthings
    sensor: bridge-east
  # Where phenomenonTime is an instant, say what it marks.
  - topic: v1.1/Datastreams(53)/Observations
    format: sensorthings
    interval_s: 300
    time_is: end
