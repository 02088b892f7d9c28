# Buses from GTFS-Realtime VehiclePositions, a whole fleet or one vehicle a message.
# Try a message with: kerbwatch decode --config gtfs-rt.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # The standard has no topic. Digitransit's bridge uses /gtfsrt/vp/FEED/#.
  - topic: "gtfsrt/#"
    format: gtfs-rt
